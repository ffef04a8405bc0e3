"""Formulas in disjunctive normal form: unions of subcubes of {0, 1}ⁿ."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import chain
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

MAX_VARIABLES = 2**31 - 1

Weights = Mapping[int, Any] | ArrayLike | None


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Dnf:
    """An OR of terms, each an AND of literals.

    Parameters
    ----------
    terms
        Lists of signed variable numbers, counted from 1: ``[[1, -2], [3]]`` is
        (x₁ and not x₂) or x₃. Contradictory, repeated and empty terms are valid.
    variables
        How many variables there are, used or not. By default, the length of a sequence of
        `weights`, or else the largest variable that is named.
    weights
        The probability that a variable is true: a mapping from its number, with 1/2 for
        those left out, or a sequence with one for each. With weights, even an empty
        mapping, the formula's measure is a probability and no longer a count.

    Attributes
    ----------
    variables
        How many there are. ``len`` gives the number of terms.
    weighted
        Whether there are weights.

    Examples
    --------
    >>> Dnf([[1, -2], [3]], variables=5)
    <Dnf: 2 terms, 5 variables>
    """

    variables: int
    _literals: NDArray[np.int32]  # term i is _literals[_offsets[i] : _offsets[i + 1]], as given
    _offsets: NDArray[np.int64]
    weighted: bool
    _weighted_variables: NDArray[np.int32]  # ascending
    _probabilities: NDArray[np.float64]

    def __init__(
        self, terms: Iterable[Iterable[int]], variables: int | None = None, weights: Weights = None
    ) -> None:
        self._store(*_flatten(terms), variables, weights)

    @classmethod
    def _from_csr(
        cls, literals: NDArray[Any], offsets: NDArray[np.int64], variables: int, weights: Weights
    ) -> Dnf:
        """Build a formula from flat arrays, with no Python object for each literal."""
        formula = cls.__new__(cls)
        formula._store(literals, offsets, variables, weights)
        return formula

    def _store(
        self,
        literals: NDArray[Any],
        offsets: NDArray[np.int64],
        variables: int | None,
        weights: Weights,
    ) -> None:
        if variables is not None:
            if not _is_integer(type(variables)):
                raise TypeError(f"variables must be an integer, got {variables!r}")
            if not 0 <= variables <= MAX_VARIABLES:
                raise ValueError(f"variables must be from 0 to {MAX_VARIABLES}, got {variables}")
        named, probabilities = _sparse_weights(weights, variables)
        if variables is None and weights is not None and not isinstance(weights, Mapping):
            variables = len(named)

        limit = MAX_VARIABLES if variables is None else int(variables)
        bad = np.flatnonzero((literals == 0) | (literals > limit) | (literals < -limit))
        if bad.size:
            raise ValueError(
                f"terms[{_term_of(offsets, bad[0])}] holds {literals[bad[0]]}: expected a "
                f"variable from 1 to {limit}, or its negative"
            )
        literals = literals.astype(np.int32)
        if variables is None:
            variables = max(np.abs(literals).max(initial=0), named.max(initial=0))
        self.__setstate__(
            {
                "variables": int(variables),
                "_literals": literals,
                "_offsets": offsets.astype(np.int64),
                "weighted": weights is not None,
                "_weighted_variables": named,
                "_probabilities": probabilities,
            }
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickling and copying hand back arrays that can be written to.
        for value in state.values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)
        self.__dict__.update(state)

    def __len__(self) -> int:
        return len(self._offsets) - 1

    def __repr__(self) -> str:
        weights = f", {len(self._probabilities)} weights" if self.weighted else ""
        return f"<Dnf: {len(self)} terms, {self.variables} variables{weights}>"


def _is_integer(kind: type) -> bool:
    return kind is not bool and issubclass(kind, Integral)


def _term_of(offsets: NDArray[np.int64], position: int) -> int:
    return int(np.searchsorted(offsets, position, side="right")) - 1


def _flatten(terms: Any) -> tuple[NDArray[Any], NDArray[np.int64]]:
    """Return all the literals in one array, and where each term starts."""
    if hasattr(terms, "__array__"):  # Iterating over a DataFrame would give its column names.
        terms = np.asarray(terms)
        if terms.ndim == 2 and terms.dtype.kind == "i":
            return terms.ravel(), np.arange(len(terms) + 1, dtype=np.int64) * terms.shape[1]
        terms = terms.tolist()
    if isinstance(terms, str | bytes | Mapping) or not isinstance(terms, Iterable):
        raise TypeError(
            f"terms must be lists of integers, like [[1, -2], [3]], got {type(terms).__name__}"
        )
    rows = list(terms)
    for index, row in enumerate(rows):
        if type(row) is not list and type(row) is not tuple:
            if isinstance(row, str | bytes | Mapping) or not isinstance(row, Iterable):
                raise TypeError(f"terms[{index}] must be a list of integers, got {row!r}")
            rows[index] = list(row)
    offsets = np.cumsum([0, *map(len, rows)], dtype=np.int64)
    flat = list(chain.from_iterable(rows))
    if not all(map(_is_integer, set(map(type, flat)))):
        position = next(i for i, value in enumerate(flat) if not _is_integer(type(value)))
        raise TypeError(
            f"terms[{_term_of(offsets, position)}] holds {flat[position]!r}: expected an integer"
        )
    try:
        return np.array(flat, dtype=np.int64), offsets
    except OverflowError:  # The range check will name the literal.
        return np.array(flat, dtype=object), offsets


def _sparse_weights(
    weights: Weights, variables: int | None
) -> tuple[NDArray[np.int32], NDArray[np.float64]]:
    """Return the variables that have a weight, in ascending order, and their weights."""
    if weights is None:
        weights = {}
    if isinstance(weights, Mapping):
        limit = MAX_VARIABLES if variables is None else variables
        for key in weights:
            if not _is_integer(type(key)):
                raise TypeError(f"the keys of weights must be variable numbers, got {key!r}")
            if not 1 <= key <= limit:
                raise ValueError(f"weights names variable {key}: expected one from 1 to {limit}")
        keys = sorted(weights)
        named = np.array(keys, dtype=np.int32)
        probabilities = _as_numbers([weights[key] for key in keys])
    else:
        probabilities = _as_numbers(weights)
        named = np.arange(1, len(probabilities) + 1, dtype=np.int32)
        if variables is not None and len(named) != variables:
            raise ValueError(
                f"weights must hold one number for each of the {variables} variables, "
                f"got {len(named)}"
            )
    bad = np.flatnonzero(~((probabilities >= 0) & (probabilities <= 1)))
    if bad.size:
        raise ValueError(
            f"weights gives variable {named[bad[0]]} the probability {probabilities[bad[0]]}: "
            "expected a number from 0 to 1"
        )
    return named, probabilities


def _as_numbers(weights: Any) -> NDArray[np.float64]:
    try:
        given = np.asarray(weights)
        if given.ndim == 1 and given.dtype.kind in "biufO":
            return given.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        pass
    raise TypeError(
        "weights must be a mapping from variables to probabilities, or a sequence of "
        f"probabilities, got {weights!r:.60}"
    )
