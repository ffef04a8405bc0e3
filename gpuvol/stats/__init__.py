"""The stopping rules: numbers in, intervals out. docs/internals.md says which serves what."""
