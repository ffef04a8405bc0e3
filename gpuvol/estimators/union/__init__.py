"""The volume of a union. `question.py` lists the candidates, and `klm.py` is ApproxUnion."""
