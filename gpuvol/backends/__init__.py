"""Backends run a range of trials and return tallies. They know no statistics."""
