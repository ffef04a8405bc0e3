"""Greedy choice of the bodies that keep most of a union. `question.py` lists the candidates."""
