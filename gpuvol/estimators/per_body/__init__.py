"""Many volumes at once: one for each body, or for each coverage."""
