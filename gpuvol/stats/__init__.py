"""The stopping rules: numbers in, intervals out. docs/theory/index.md compares them."""
