"""Bodies whose own volume has to be estimated, by rejection or by a random walk."""
