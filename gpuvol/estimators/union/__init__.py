"""The volume of a union. `auto.py` says which estimator runs, and `klm.py` is ApproxUnion."""
