"""The statistics of each question. An estimator runs jobs, and knows no backend."""
