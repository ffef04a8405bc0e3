"""The volume of an intersection. `auto.py` says which estimator runs."""
