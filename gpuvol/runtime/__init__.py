"""Runs a job somewhere: chooses the backend, and cuts ranges of trials into batches."""
