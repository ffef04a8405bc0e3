"""The number of assignments that satisfy a formula, or their probability."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from gpuvol.api.call import BackendName, Call, Rng
from gpuvol.api.progress import ShowProgress
from gpuvol.api.union import public_question
from gpuvol.bodies.dnf import Dnf, Weights
from gpuvol.bodies.dnf_terms import terms_of
from gpuvol.estimate import Estimate
from gpuvol.estimators.union.dnf import formula_run
from gpuvol.planning.request import Method


@public_question
def count_dnf(
    formula: Dnf | Iterable[Iterable[int]],
    *,
    variables: int | None = None,
    weights: Weights = None,
    eps: float = 0.01,
    delta: float = 0.05,
    method: Method = "auto",
    backend: BackendName = "auto",
    rng: Rng = None,
    threads: int | None = None,
    executor: Any = None,
    time_limit: float | None = None,
    progress: ShowProgress = "auto",
) -> Estimate:
    """Return how many assignments satisfy a formula or, with weights, their probability.

    The result is within a factor 1 ± `eps` with probability 1 - `delta` or more, however rare
    those assignments are. Beyond float64's range, use `log_volume` or the printed form.

    Parameters
    ----------
    formula
        A `Dnf`, or its terms as lists of signed variable numbers: ``[[1, -2], [3]]`` is
        (x₁ and not x₂) or x₃.
    variables, weights
        As for `Dnf`. With a `Dnf`, they take the place of its own.
    eps, delta, method, backend, rng, threads, executor, time_limit, progress
        As for `union_volume`.

    Returns
    -------
    Estimate
        The count, or the probability, as its `volume`.

    Examples
    --------
    >>> import gpuvol as gv
    >>> gv.count_dnf([[1, -2], [3]], variables=4)
    <Estimate 10 (exact)>
    >>> gv.count_dnf([[1, -2], [3]], weights={3: 0.2})
    <Estimate 0.4 (exact)>
    """
    call = Call(eps, delta, method, backend, rng, threads, executor, time_limit, progress)
    if not isinstance(formula, Dnf):
        formula = Dnf(formula, variables, weights)
    elif variables is not None or weights is not None:
        formula = _amended(formula, variables, weights)
    terms = terms_of(formula)
    log2_unit = 0 if formula.weighted else formula.variables  # a count is 2^variables chances
    return call.answer(formula_run(terms, log2_unit, call.request), call.estimate)


def _amended(formula: Dnf, variables: int | None, weights: Weights) -> Dnf:
    """Return the same terms, with whichever of `variables` and `weights` is given."""
    if weights is None and formula.weighted:
        weighted = formula._weighted_variables.tolist()
        weights = dict(zip(weighted, formula._probabilities.tolist(), strict=True))
    if variables is None:
        variables = formula.variables
    return Dnf._from_csr(formula._literals, formula._offsets, variables, weights)
