"""The sets of bodies that a user constructs."""
