"""What a run sees of the bodies: arrays for the kernels, and Python functions."""
