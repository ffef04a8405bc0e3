"""Volumes that take no sampling. `unions.py` is the entrance for a union, `boxes.py` for boxes."""
