"""The mathematics on the host: budgets, accounting, stopping rules and intervals."""
