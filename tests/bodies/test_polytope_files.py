"""Public files in cdd's formats. They are not part of the project, so these tests may skip."""

import math
from pathlib import Path

import pytest
from support.polytopes import assert_near

import gpuvol as gv

FILES = Path(__file__).parents[3] / "shared" / "data" / "polytopes"
pytestmark = pytest.mark.skipif(not FILES.is_dir(), reason="the public data is absent")


@pytest.mark.parametrize(
    ("name", "volume"),
    [
        ("cubocta.ine", 20 / 3),
        ("cross_6.ine", 64 / 720),
        ("cross_6.ext", 64 / 720),
        ("birk4.ine", 9.7001763668e-4),
        ("simplex20.ine", 1 / math.factorial(20)),
        ("skinny_cube20.ine", 100 * 2.0**20),
        ("cube100.ine", 2.0**100),
        ("infeas.ine", 0),
        ("origin.ine", 0),
    ],
)
def test_exact(name, volume):
    estimate = gv.union_volume(gv.read_bodies(FILES / name))
    assert estimate.guarantee == "exact"
    assert estimate.volume == pytest.approx(volume, rel=1e-10, abs=0)


def test_a_thin_slab_with_huge_coefficients():
    estimate = gv.union_volume(gv.read_bodies(FILES / "kkd18_4.ine"))
    assert estimate.guarantee == "exact"
    assert estimate.volume == pytest.approx(6.568028e-15, rel=1e-7, abs=0)


def test_walked():
    assert_near(gv.read_bodies(FILES / "birk6.ine"), 9.4554591964e-13)


def test_miscounted_header_and_unbounded_file():
    with pytest.warns(UserWarning, match="rows"):
        body = gv.read_bodies(FILES / "prod_simplex_5_5.ine")
    assert gv.union_volume(body).volume == pytest.approx(120**-2)
    with pytest.raises(ValueError, match=r"sampleh1\.ine.*unbounded"):
        gv.read_bodies(FILES / "sampleh1.ine")
