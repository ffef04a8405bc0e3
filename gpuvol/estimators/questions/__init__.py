"""Contributions, the coverage profile and uniform points. docs/questions.md has the proofs."""
