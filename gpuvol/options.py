"""The options that the public functions share."""

from __future__ import annotations

import numbers
import re
import secrets
from typing import Any, Literal, TypeAlias, TypedDict, get_args

import numpy as np

from gpuvol.estimators.base import Method

BackendName: TypeAlias = Literal["auto", "cuda", "cpu", "numpy", "cuda:all"] | str  # or "cuda:0,2"
Rng: TypeAlias = "int | np.integer[Any] | np.random.Generator | None"
ShowProgress: TypeAlias = bool | Literal["auto"]

_BACKEND = re.compile(r"auto|cpu|numpy|cuda(:all|:[0-9]{1,4}(,[0-9]{1,4})*)?")
_SEED_BITS = 53  # so that a seed survives JSON readers that know only doubles


class Options(TypedDict, total=False):
    """The keywords of `union_volume`, which the other functions take too."""

    eps: float
    delta: float
    method: Method
    backend: BackendName
    rng: Rng
    threads: int | None
    executor: Any
    time_limit: float | None
    progress: ShowProgress


def check_fraction(name: str, value: object, *, zero: bool = False) -> float:
    """Return a number in (0, 1), or in [0, 1) if `zero` is allowed."""
    number = check_number(name, value)
    if not (0 < number < 1 or (zero and number == 0)):
        raise ValueError(f"{name} must lie in {'[' if zero else '('}0, 1), got {value!r}")
    return number


def check_number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, float | numbers.Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    return float(value)


def check_count(name: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, got {value}")
    return int(value)


def check_choice(name: str, value: object, choices: Any) -> None:
    """`choices` is a Literal type."""
    if not isinstance(value, str) or value not in get_args(choices):
        expected = ", ".join(map(repr, get_args(choices)))
        raise ValueError(f"{name} must be one of {expected}, got {value!r}")


def check_backend(name: object) -> None:
    if not (isinstance(name, str) and _BACKEND.fullmatch(name)):
        raise ValueError(
            "backend must be one of 'auto', 'cuda', 'cpu', 'numpy', or name GPUs as 'cuda:all' and "
            f"'cuda:0,1' do, got {name!r}"
        )


def seed_from(rng: object) -> int:
    """An integer is the seed itself, so that `rng=estimate.seed` repeats a run."""
    if rng is None:
        return secrets.randbits(_SEED_BITS)
    if isinstance(rng, np.random.Generator | np.random.BitGenerator | np.random.SeedSequence):
        return int(np.random.default_rng(rng).integers(2**_SEED_BITS))
    if isinstance(rng, bool) or not isinstance(rng, int | np.integer):
        raise TypeError(f"rng must be None, an integer or a numpy.random.Generator, got {rng!r}")
    return check_count("rng", rng, least=0)
