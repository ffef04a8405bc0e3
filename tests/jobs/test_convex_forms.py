"""The bound on rounding in docs/theory/lines.md, against rational arithmetic."""

from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.rational_scenes import rational
from support.thin_figures import MAKERS, Known, aligned, by_covariance, parallelogram, triangle

import gpuvol as gv
from gpuvol.bodies.sets import scene_of
from gpuvol.jobs.convex_forms import Domain
from gpuvol.jobs.lines_numpy import _chords

pytestmark = pytest.mark.filterwarnings("ignore:.* is nearly singular")


def _on_chords(domain, forms, body, points):
    """Say which points lie on the chord that the kernels find for a body, on their own line."""
    start = rational(domain.origin.T) + rational(domain.corner.T)
    x, *y, z = ((points - start) / rational(domain.extent.T))[:, domain.axes].T
    x, y = x.astype(float), y[0].astype(float) if y else np.zeros(len(x))
    pillars = SimpleNamespace(faces=forms.faces)
    low, high = _chords(pillars, forms.bodies[[[body]]], x[None], y[None])
    return (rational(low[0]) <= 1 + z) & (1 + z <= rational(high[0])) & (low[0] < high[0])


def _turned_prism(figure, rng):
    heights = rational(rng.uniform(-1, 1, (len(figure.rim), 1)))
    ends = np.array([[*figure.centre, end] for end in rational([-1, 1])])
    rim = np.vstack([np.hstack([figure.rim, heights]), ends])
    prism = Known(gv.Product(figure.body, gv.Boxes([-1], [1])), ends.sum(axis=0) / 2, rim)
    return prism.mapped(np.linalg.qr(rng.normal(size=(3, 3)))[0], rng.normal(size=3))


@pytest.mark.parametrize("maker", MAKERS)
@settings(max_examples=12)
@given(st.integers(2, 30), st.integers(0, 50), st.booleans(), st.integers(0, 2**32))
def test_a_chord_lies_between_those_of_the_body_shrunk_and_swollen(
    maker, thinness, distance, is_solid, seed
):
    rng = np.random.default_rng(seed)
    width = 2.0 ** -(thinness // (1 + is_solid))
    figure = maker(width, 2.0 ** (distance // (1 + is_solid)) * rng.uniform(-1, 1, 2), rng)
    body, centre, rim = _turned_prism(figure, rng) if is_solid else figure
    domain = Domain([scene_of(body)], (1,))
    forms = domain.forms()
    blur = Fraction(forms.doubt / (7 * forms.summed))
    assert blur < 2.0**-34 / width  # a bound of no use would pass too
    assert _on_chords(domain, forms, 0, centre + (1 - blur) * (rim - centre)).all()
    assert not _on_chords(domain, forms, 0, centre + (1 + blur) * (rim - centre)).any()


@pytest.mark.parametrize("size", [2.0**10, 2.0**20, 2.0**30])
def test_of_a_vast_bodys_shell_only_what_fits_in_the_domain_counts(size):
    # One edge of the triangle cuts the unit square along y = 0.3 x + 0.4, or nearly.
    corners = np.array([[-size, 0.4 - 0.3 * size], [size, 0.4 + 0.3 * size], [0, -size]])
    sides = [scene_of(gv.Boxes([0, 0], [1, 1])), scene_of(gv.Polytopes(vertices=corners))]
    domain = Domain(sides, (1,))
    forms = domain.forms()
    (left, bottom), (right, top), _ = rational(corners)
    x = rational(np.linspace(0.1, 0.9, 50))
    edge = np.column_stack([x, bottom + (top - bottom) * (x - left) / (right - left)])
    shift = rational([0, forms.doubt / 2])  # a strip of that volume, across the square
    assert forms.doubt < 2.0**-38 * size  # where the whole shell has size² times a rounding
    assert _on_chords(domain, forms, 1, edge - shift).all()
    assert not _on_chords(domain, forms, 1, edge + shift).any()


def test_the_bound_allows_for_the_rounding_in_a_covariances_factor():
    body, centre, rim = by_covariance(2.0**-40, np.zeros(2), np.random.default_rng(1))
    domain = Domain([scene_of(body)], (1,))
    forms = domain.forms()
    missed = Fraction(2**-20)  # far more than the chords' own rounding
    inner = _on_chords(domain, forms, 0, centre + (1 - missed) * (rim - centre))
    outer = _on_chords(domain, forms, 0, centre + (1 + missed) * (rim - centre))
    assert not inner.all() or outer.any()
    assert forms.doubt > 4 * missed * forms.summed


@pytest.mark.parametrize("maker", [aligned, parallelogram, triangle])
def test_the_bound_allows_for_a_bodys_place_in_a_vast_domain(maker):
    body, centre, rim = maker(0.25, np.zeros(2), np.random.default_rng(0))
    speck = gv.Balls([-3e9, -7e9], 1e-9)
    domain = Domain([scene_of([body, speck])], (1,))
    forms = domain.forms()
    own = int(np.argmax(forms.bodies["x"]))
    blur = Fraction(forms.doubt / (7 * forms.summed))
    assert blur < 0.01
    assert _on_chords(domain, forms, own, centre + (1 - blur) * (rim - centre)).all()
    assert not _on_chords(domain, forms, own, centre + (1 + blur) * (rim - centre)).any()
