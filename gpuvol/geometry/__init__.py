"""The geometry of one convex body: inner points, rounding, hulls and enclosures."""
