"""Readers for fronts, bodies and formulas.

`input_file` opens, decompresses, limits and decodes every input. Each format then has one parser,
which returns plain arrays; the public functions build sets from them.

Patterns are possessive where a long line could make them backtrack. A group that is repeated so
is written `(?>...)*+`: before Python 3.11.5, `(?:...)*+` keeps what a failed repeat had matched.
"""

from gpuvol.io.bodies import read_bodies
from gpuvol.io.dimacs import read_dnf
from gpuvol.io.fronts import read_fronts

__all__ = ["read_bodies", "read_dnf", "read_fronts"]
