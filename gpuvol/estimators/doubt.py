"""The volume that a call cannot vouch for, by which its answer is widened before it is a result.

Whatever the question, leaving a body out changes no volume by more than that body's own.
"""

from __future__ import annotations

import math
from typing import Protocol, Self, TypeVar

from gpuvol.bodies.sets import Bodies, BodySet
from gpuvol.logs import log_sum


class Answer(Protocol):
    """`Bounds`, or what a question makes of several."""

    def widened(self, log_doubt: float) -> Self: ...


A = TypeVar("A", bound=Answer)


class Doubts:
    """Those about all the sets of one call."""

    def __init__(self) -> None:
        self._log_ceilings: list[float] = []

    def add(self, bodies: Bodies) -> None:
        """Take in an argument that is known to be a set, or a list of sets."""
        for member in [bodies] if isinstance(bodies, BodySet) else bodies:
            self._log_ceilings += member._log_slivers

    def allowed_for(self, answer: A) -> A:
        log_doubt = log_sum(self._log_ceilings) if self._log_ceilings else -math.inf
        return answer if log_doubt == -math.inf else answer.widened(log_doubt)
