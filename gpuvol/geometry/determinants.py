"""Determinants of the matrices that are too near to singular for plain float64."""

from __future__ import annotations

import math

import numpy as np

from gpuvol.arrays import Array, Bools, Floats, to_device_of, to_host
from gpuvol.geometry.frames import ROUNDOFF
from gpuvol.geometry.matrices import Triangular
from gpuvol.geometry.rationals import bit_lengths, eliminate, integers, is_costly

_WORST_CONDITION = 1e5  # at which a factor's own diagonal still gives about eleven digits
_MOST_EXACT_WORK = 10**5  # products of integers, for one stack of matrices
_MOST_BITS = 400  # of an entry; only a row that spans 100 powers of ten has more


def refined(log_scales: Floats, matrices: Array, factored: Triangular, power: float = 1) -> Floats:
    """Return log |det|^`power` of each matrix, given what its factor says; -inf if singular.

    A `power` other than 1 is for symmetric matrices.
    """
    log_scales = np.where(factored.singular, -np.inf, log_scales)
    places = np.flatnonzero(~factored.singular & (factored.condition > _WORST_CONDITION))
    if len(places):
        stack = to_host(matrices[to_device_of(places, matrices)])
        stack = stack if power == 1 else (stack + stack.swapaxes(1, 2)) / 2
        log_scales[places] = power * _log_determinants(stack)
    return log_scales


def _log_determinants(stack: Floats) -> Floats:
    """With A = QR, take det(AX) / det(X) for a triangular X near inv(R). AX is nearly Q."""
    stack, twos = _balanced(stack)
    back = np.triu(np.linalg.inv(np.linalg.qr(stack, mode="r")))
    # The leading bits multiply without rounding, and the rest are small (Ozaki and others, 2012).
    bits = (53 - stack.shape[1].bit_length()) // 2
    left, right = _leading(stack, bits, axis=2), _leading(back, bits, axis=1)
    nearly_q = left @ right + (left @ (back - right) + (stack - left) @ back)
    log_back = np.log(abs(np.diagonal(back, axis1=1, axis2=2))).sum(axis=1)
    return np.asarray(np.linalg.slogdet(nearly_q)[1] - log_back + twos)


def _leading(stack: Floats, bits: int, axis: int) -> Floats:
    last = np.frexp(abs(stack).max(axis=axis, keepdims=True))[1] - bits
    return np.asarray(np.ldexp(np.rint(np.ldexp(stack, -last)), last))


def _balanced(stack: Floats) -> tuple[Floats, Floats]:
    """Scale rows, then columns, by powers of two. Also return what that took from log |det|."""
    twos = np.zeros(len(stack))
    for axis in (2, 1):
        powers = np.frexp(abs(stack).max(axis=axis, keepdims=True))[1]
        stack = np.ldexp(stack, -powers)
        twos = twos + powers.sum(axis=(1, 2))
    return stack, twos * math.log(2)


def log_determinant_ceilings(matrices: Array, singular: Bools) -> Floats:
    """Bound log |det| of the matrices that look singular; -inf for the others, and once proved."""
    ceilings = np.full(len(singular), -np.inf)
    places = np.flatnonzero(singular)
    if not len(places):
        return ceilings
    stack = to_host(matrices[to_device_of(places, matrices)])
    dim = matrices.shape[1]
    in_doubt = np.asarray(np.all([stack.any(axis=1), stack.any(axis=2)], axis=(0, 2)))
    for k in np.flatnonzero(in_doubt)[: _MOST_EXACT_WORK // (dim + 4) ** 3]:
        whole = integers(stack[k], axis=1)
        if not is_costly(whole) and bit_lengths(whole).max() <= _MOST_BITS:
            in_doubt[k] = len(eliminate(whole)[1]) == dim
    stack, twos = _balanced(stack[in_doubt])
    sizes = np.linalg.svd(stack, compute_uv=False)
    sizes += 16 * dim * ROUNDOFF * sizes[:, :1]  # rounding moves no singular value by more
    ceilings[places[in_doubt]] = np.log(sizes).sum(axis=1) + twos
    return ceilings
