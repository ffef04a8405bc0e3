"""Molecules as balls: from formats that hold radii, and from those that hold elements."""
