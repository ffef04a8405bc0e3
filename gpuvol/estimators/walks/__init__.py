"""Bodies whose own volume has to be estimated. docs/polytopes.md explains the method."""
