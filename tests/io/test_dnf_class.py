import copy
import pickle
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from gpuvol.bodies.dnf import Dnf


def test_terms_are_kept_as_given():
    formula = Dnf([[1, -1], [], (2, 2, -7), iter([3])])
    assert (len(formula), formula.variables, formula.weighted) == (4, 7, False)
    assert formula._literals.tolist() == [1, -1, 2, 2, -7, 3]
    assert formula._offsets.tolist() == [0, 2, 2, 5, 6]


def test_no_terms():
    assert (len(Dnf([])), Dnf([]).variables) == (0, 0)


@pytest.mark.parametrize("wrap", [np.array, np.asfortranarray, pd.DataFrame, np.uint8])
def test_arrays_of_terms(wrap):
    formula = Dnf(wrap([[1, 2, 3], [4, 5, 6]]))
    assert formula._literals.tolist() == [1, 2, 3, 4, 5, 6]
    assert formula._offsets.tolist() == [0, 3, 6]


def test_weights_stay_sparse():
    formula = Dnf([[1]], 2**31 - 1, {2**31 - 1: Fraction(1, 4), 3: 1})
    assert formula._weighted_variables.tolist() == [3, 2**31 - 1]
    assert formula._probabilities.tolist() == [1, 0.25]


def test_weights_count_the_variables():
    assert Dnf([[1]], weights=[0.1, 0.2, 0.3]).variables == 3
    assert Dnf([[1]], weights={9: 0.1}).variables == 9
    assert Dnf([[1]], weights={}).weighted


@pytest.mark.parametrize(
    "clone", [lambda x: x, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_immutable(clone):
    terms = np.array([[1, -2]], dtype=np.int32)
    formula = clone(Dnf(terms, 3, {1: 0.25}))
    terms[0, 0] = 3
    assert formula._literals.tolist() == [1, -2]
    with pytest.raises(AttributeError):
        formula.variables = 4
    with pytest.raises(ValueError, match="read-only"):
        formula._probabilities[0] = 1


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (([[1], [], [2, 0]],), ValueError, r"terms\[2\] holds 0"),
        (([[1], [-4]], 3), ValueError, r"terms\[1\] holds -4.*1 to 3"),
        (([[10**30]],), ValueError, r"terms\[0\] holds 1000"),
        (([[-(2**63)]],), ValueError, r"terms\[0\] holds -9"),
        (([[1], [1.5]],), TypeError, r"terms\[1\] holds 1.5"),
        (([[True]],), TypeError, r"terms\[0\] holds True"),
        (([1, 2],), TypeError, r"terms\[0\] must be a list"),
        (("f.dnf",), TypeError, "terms must be lists"),
        (([[1]], -1), ValueError, "variables must be from 0"),
        (([[1]], 2.0), TypeError, "variables must be an integer"),
        (([[1]], 2, {3: 0.5}), ValueError, "weights names variable 3"),
        (([[1]], 2, {"1": 0.5}), TypeError, "keys of weights"),
        (([[1]], 2, {2: np.nan}), ValueError, "variable 2 the probability nan"),
        (([[1]], 2, [0.5, 1.5]), ValueError, "variable 2 the probability 1.5"),
        (([[1]], 2, [0.5]), ValueError, "each of the 2 variables, got 1"),
        (([[1]], 2, 0.5), TypeError, "weights must be a mapping"),
    ],
)
def test_bad_input(arguments, error, message):
    with pytest.raises(error, match=message):
        Dnf(*arguments)
