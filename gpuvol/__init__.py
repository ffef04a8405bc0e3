"""Volumes of unions and intersections in many dimensions, with an error bound that holds."""
