"""What is run: ranges of trials, each kind with its reference in NumPy."""
