"""Shortcuts ask a body what it is, so that none takes one family for another."""

import numpy as np
import pytest
from support.statistics import covers

import gpuvol as gv
from gpuvol.scene.part import Part
from gpuvol.scene.unit_shapes import Shape

TRIANGLE = np.array([[0.0, 0], [1, 0], [0, 1]])
SHEAR = np.array([[2.0, 1], [0, 3]])


def descendants(base):
    return [kind for child in base.__subclasses__() for kind in (child, *descendants(child))]


@pytest.mark.parametrize("base", [Part, Shape])
def test_no_family_inherits_from_another(base):
    assert descendants(base) == base.__subclasses__()


@pytest.mark.parametrize(
    "triangle",
    [
        gv.Polytopes(vertices=TRIANGLE),
        gv.Polytopes(halfspaces=([[-1, 0], [0, -1], [1, 1]], [0, 0, 1])),
    ],
)
@pytest.mark.parametrize(
    ("wrap", "factor"),
    [
        (lambda body: body, 1),
        (lambda body: gv.Affine(body, SHEAR, [5, -7]), 6),
        (lambda body: gv.Product(body, gv.Boxes([0], [2])), 2),
        (lambda body: gv.Product(gv.Polytopes(vertices=TRIANGLE), body, [2, 0, 3, 1]), 0.5),
        (lambda body: gv.Product(gv.Affine(body, SHEAR), gv.Boxes([0], [2])), 12),
    ],
)
def test_a_cobox_is_no_cube(triangle, wrap, factor, method):
    bodies = [wrap(gv.CoBoxes([0.5, 0.5])), wrap(triangle)]
    estimate = gv.intersection_volume(bodies, eps=0.05, delta=1e-4, method=method, rng=0)
    assert covers(estimate, 0.25 * factor)


def test_a_moved_cobox_is_no_cobox_of_the_unit_cube():
    cobox = gv.CoBoxes([0.5, 0.5])
    for offset, truth in ([0, 0], 0.75), ([0.5, 0], 1.25), ([3, 0], 1.5):
        moved = gv.Affine(cobox, np.eye(2), offset)
        assert covers(gv.union_volume([cobox, moved], eps=0.05, delta=1e-4, rng=0), truth)


def test_a_cobox_on_a_line_is_not_its_bounds():
    bodies = [gv.CoBoxes([0.75]), gv.Boxes([0], [0.25])]
    assert covers(gv.union_volume(bodies, eps=0.05, delta=1e-4, rng=0), 0.5)
