"""The hardware. A backend starts kernels, and knows no statistics."""
