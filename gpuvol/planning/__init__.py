"""How a question picks its algorithm. Begin with `candidate.py`, then `choose.py`."""
