"""Spreads batches over an executor. It schedules them; this package only feeds it."""
