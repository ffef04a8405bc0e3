"""The options of a call, as its algorithms see them."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

from gpuvol.planning.steering import UNSTEERED, Steering
from gpuvol.runtime.runner import Runner
from gpuvol.stats.chernoff import MOST_STEPS

Method: TypeAlias = Literal["auto", "klm", "exact"]

# The share of the caller's eps that is kept back for rounding, at the price of 0.05% more trials.
HAIR = 2.0**-12


def as_asked(eps: float) -> float:
    """Return the caller's eps for a request's, as a message should give it."""
    return eps / (1 - HAIR)


@dataclass(frozen=True)
class Request:
    """`eps` is always the whole error that an answer may have.

    What the oracles' errors leave of it for sampling is called the tolerance.
    """

    runner: Runner
    eps: float
    delta: float
    seed: int
    method: Method  # only `choose` reads it
    threads: int | None = None  # for work that stays on the host
    steering: Steering = UNSTEERED

    def key(self, *purpose: int | str) -> int:
        return derive_key(self.seed, *purpose)

    def unforced(self) -> Request:
        """Return the request for a problem that a candidate poses, and cannot itself answer."""
        return replace(self, steering=replace(self.steering, forced=None))

    def check_countable(self, steps: float) -> None:
        if not steps < MOST_STEPS:
            raise ValueError(
                f"eps={as_asked(self.eps):g} with delta={self.delta:g} needs about "
                f"{steps:.1e} steps, which cannot be counted in 64 bits; choose a larger eps"
            )


def derive_key(seed: int, *purpose: int | str) -> int:
    """Return the 64-bit key for one use of a seed. Different purposes are independent."""
    text = "/".join([f"{seed:x}", *map(str, purpose)])
    digest = hashlib.blake2b(text.encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little")
