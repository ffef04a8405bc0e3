"""The volume of an intersection. `question.py` lists the candidates."""
