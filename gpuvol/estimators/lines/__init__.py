"""Volumes in two and three dimensions from lines, on which lengths are measured exactly."""
