"""`count_dnf` against brute force, closed forms and published answers."""

import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support.formulas import brute_force, disjoint_terms, dnf_jobs, random_terms
from support.jobs import KEY, assert_same_tally
from support.statistics import LEVEL, assert_misses_within, covers

import gpuvol as gv
from gpuvol.backends.cpu import CpuBackend, extensions
from gpuvol.bodies.dnf_terms import terms_of
from gpuvol.jobs.dnf import DnfTrials
from gpuvol.planning.request import HAIR
from gpuvol.runtime.runner import choose_backend

DATA = Path(__file__).parents[4] / "shared" / "data" / "dnf"

literals = st.integers(-6, 6).filter(bool)
formulas = st.lists(st.lists(literals, max_size=5), max_size=10)
chances = st.sampled_from([0, 1, 0.5, 0.3, 2 / 3, 1e-9, 1 - 1e-9])


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("n", "variables", "width"), [(2, 3, 2), (300, 12, 5), (140, 90, 70)])
def test_every_build_gives_the_mirrors_tallies(n, variables, width, weighted):
    for name, job in dnf_jobs(n, variables, width, weighted).items():
        for first in (100, 2**39 - 150):  # the second passes group 2^32
            expected = job.mirror(first, 300)
            for threads, instruction_set in enumerate(extensions(), start=1):
                found = CpuBackend(threads, instruction_set).start(job, first, 300)()
                assert_same_tally(found, expected, f"{name} on {instruction_set}")


@pytest.mark.parametrize("weighted", [False, True])
def test_every_backend_gives_the_mirrors_tallies(backend, weighted):
    for name, job in dnf_jobs(150, 50, 6 + 30 * weighted, weighted).items():
        first, count = (120, 12) if job.question == "STEPS" else (90, 70)
        found = choose_backend(backend).start(job, first, count)()
        assert_same_tally(found, job.mirror(first, count), name)


@given(formulas, st.none() | st.lists(chances, min_size=6, max_size=6))
def test_few_terms_are_exact(terms, weights):
    estimate = gv.count_dnf(terms, variables=6, weights=weights)
    assert estimate.guarantee == "exact"
    truth = brute_force(terms, 6, weights)
    assert estimate.volume == (truth if weights is None else pytest.approx(truth, 1e-12, 0))


@given(formulas, st.none() | st.lists(chances, min_size=6, max_size=6))
def test_klm_measures_any_formula(terms, weights):
    options = {"method": "klm", "eps": 0.1, "delta": 1e-6, "rng": 0}
    estimate = gv.count_dnf(terms, variables=6, weights=weights, **options)
    assert covers(estimate, brute_force(terms, 6, weights))


def test_misses_are_within_delta(method):
    rng, misses, methods = np.random.default_rng(0), 0, set()
    for case in range(30):
        terms = random_terms(int(rng.integers(20, 200)), 12, int(rng.integers(4, 11)), rng)
        weights = rng.uniform(0.02, 0.98, 12) if case % 2 else None
        formula, truth = gv.Dnf(terms, 12, weights), brute_force(terms, 12, weights)
        for run in range(10):
            estimate = gv.count_dnf(formula, eps=0.2, delta=0.1, method=method, rng=case * 10 + run)
            misses += not covers(estimate, truth)
            methods.add(estimate.method)
    assert methods == ({"klm"} if method == "klm" else {"uniform", "coverage"})
    assert_misses_within(misses, 300, 0.1)


@pytest.mark.parametrize("width", [3, 9])
def test_a_close_estimate_shows_no_bias(method, width):
    rng = np.random.default_rng(width)
    terms, weights = random_terms(14, 12, width, rng), rng.random(12)
    estimate = gv.count_dnf(terms, weights=weights, eps=0.01, delta=LEVEL, method=method, rng=1)
    assert estimate.trials > 1000
    assert covers(estimate, brute_force(terms, 12, weights))


def test_backends_agree_on_the_result(backend, method):
    terms = random_terms(12, 9, 5, np.random.default_rng(0))
    options = {"eps": 0.5, "delta": 0.5, "method": method, "rng": 3}
    found, expected = (gv.count_dnf(terms, backend=b, **options) for b in (backend, "numpy"))
    assert found.backend == backend
    assert (found.log_volume, found.trials) == (expected.log_volume, expected.trials)


def test_klm_is_approx_union_step_for_step():
    formula = gv.Dnf(disjoint_terms(40, 5))
    estimate = gv.count_dnf(formula, eps=0.1, delta=0.25, method="klm", rng=2)
    eps = 0.1 * (1 - HAIR)
    assert estimate.steps == math.ceil(24 * math.log(2) * (1 + eps) * 40 / eps**2)
    summed = 40 * 2.0**195
    assert estimate.volume == pytest.approx(estimate.steps * summed / (40 * estimate.trials))


@pytest.mark.parametrize("chance", [0.3, 2 / 3, 0.001, 0.999, 0.25])
def test_a_variable_is_true_as_often_as_its_weight(chance):
    terms = terms_of(gv.Dnf([[1]], weights=[chance]))
    hits = CpuBackend().start(
        DnfTrials(terms, KEY, "IN_BOUNDING_BOX", "COVERAGE", "sum"), 0, 10**6
    )()
    assert stats.binomtest(int(hits[0]), 10**6, chance).pvalue > LEVEL / 5


def test_a_weight_counts_to_its_last_binary_digit():
    """Find one trial's uniform number by halving. Weights a float64 apart then straddle it."""

    def is_true(chance, run):
        terms = terms_of(gv.Dnf([[1]], weights=[chance]))
        return run(DnfTrials(terms, KEY, "IN_BOUNDING_BOX", "COVERAGE", "each"))[0] == 1

    low, high = 0.0, 1.0
    while (middle := (low + high) / 2) not in (low, high):
        below = is_true(middle, lambda job: CpuBackend().start(job, 77, 1)())
        low, high = (low, middle) if below else (middle, high)
    assert high == np.nextafter(low, 1)
    assert low % 2**-40 != 0
    assert [is_true(p, lambda job: job.mirror(77, 1)) for p in (low, high)] == [False, True]


def test_a_hundred_thousand_variables_give_a_count_that_prints(method):
    estimate = gv.count_dnf(
        disjoint_terms(2500, 12), variables=10**5, eps=0.2, method=method, rng=0
    )
    truth = math.log(1 - (1 - 2**-12) ** 2500) + 10**5 * math.log(2)
    assert estimate.log_interval[0] < truth < estimate.log_interval[1]
    assert estimate.volume == math.inf
    assert "e+30102" in str(estimate)


def test_a_probability_below_float64(method):
    terms = [[*range(100, 2100), *term] for term in disjoint_terms(20, 3)]
    estimate = gv.count_dnf(terms, weights={}, eps=0.1, method=method, rng=0)
    truth = math.log(1 - (7 / 8) ** 20) - 2000 * math.log(2)
    assert estimate.log_interval[0] < truth < estimate.log_interval[1]


def test_variables_that_are_never_used_cost_nothing():
    terms = [[2**31 - variable for variable in term] for term in disjoint_terms(20, 3)]
    low, high = gv.count_dnf(terms, rng=0).log_interval
    assert low < math.log(1 - (7 / 8) ** 20) + (2**31 - 1) * math.log(2) < high


@pytest.mark.parametrize(
    ("terms", "keywords", "answer"),
    [
        ([], {"variables": 3}, 0),
        ([[]], {}, 1),
        ([*disjoint_terms(20, 2), []], {}, 2**40),
        ([[1, -1], [2, 3, -2]], {}, 0),
        ([[1, 2], [2, 1, 2]] * 20 + [[3, -3]], {"variables": 1025}, 2.0**1023),
        ([[1, 2], [-2, 3]], {"weights": [0.25, 1, 0.5]}, 0.25),
        ([[1], [2, 3]], {"weights": {1: 0, 2: 0}}, 0),
        ([[-1], [2, 3]], {"weights": {1: 0}}, 1),
    ],
)
def test_trivial_formulas_are_exact(terms, keywords, answer, method):
    estimate = gv.count_dnf(terms, method=method, **keywords)
    assert (estimate.volume, estimate.guarantee) == (answer, "exact")


def test_an_exact_count_beyond_float64_prints():
    assert str(gv.count_dnf([[1], [2]], variables=2002)) == "3.444392086e+602 (exact)"


def test_no_interval_passes_all_assignments(method):
    estimate = gv.count_dnf(disjoint_terms(99, 1), weights={}, eps=0.1, method=method, rng=0)
    assert 0.9 <= estimate.volume <= estimate.interval[1] == 1


def test_a_run_cut_short_still_bounds_the_count(method):
    estimate = gv.count_dnf(disjoint_terms(50, 6), eps=1e-6, time_limit=0.05, method=method, rng=0)
    assert not estimate.complete
    assert covers(estimate, 2.0**300 * (1 - (63 / 64) ** 50))


def test_keywords_take_the_place_of_a_formulas_own():
    formula = gv.Dnf([[1, 2]], weights={1: 0.25})
    assert gv.count_dnf(formula).volume == 0.125
    assert gv.count_dnf(formula, weights=[0.5, 0.5]).volume == 0.25
    assert gv.count_dnf(formula, variables=9).volume == 0.125
    assert gv.count_dnf(gv.Dnf([[1, 2]]), variables=9).volume == 128
    with pytest.raises(ValueError, match=r"terms\[0\] holds 2"):
        gv.count_dnf(formula, variables=1)


def test_a_job_can_be_pickled():
    job = dnf_jobs(30, 12, 4, weighted=True)["thinned"]
    expected = CpuBackend().start(job, 0, 500)()
    assert_same_tally(CpuBackend().start(pickle.loads(pickle.dumps(job)), 0, 500)(), expected)


@pytest.mark.skipif(not DATA.is_dir(), reason="the public formulas are not here")
def test_published_answers(method):
    options = {"method": method, "delta": LEVEL, "rng": 0}
    assert covers(gv.count_dnf(gv.read_dnf(DATA / "test.dnf"), **options), 178_892_800)
    weighted = gv.read_dnf(DATA / "myfile-weighted.dnf")
    assert covers(gv.count_dnf(weighted, **options), 11 / 24)
    terms = [term.tolist() for term in np.split(weighted._literals, weighted._offsets[1:-1])]
    assert covers(gv.count_dnf(terms, variables=20, **options), 327_680)
