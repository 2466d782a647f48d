"""A job that would take hours or fill the memory says so before it starts any work."""

import tracemalloc

import numpy as np
import pytest

import rgjax
from rgjax._dynamics import sums
from rgjax._dynamics.search import Search
from rgjax._overlaps import elements
from rgjax._pairing import driver
from rgjax._proofs import search
from tests import exact

TWO_SHELLS = {"levels": [0, 1], "g": 0.3}
LONG_JOBS = {
    "spectral function of 1024 levels": lambda: rgjax.spectral_function(
        np.arange(1024), 0.3, 512, 0.0, width=1
    ),
    "spectral function of 256 levels": lambda: rgjax.spectral_function(
        np.arange(256), 0.3, 128, 0.0, width=1
    ),
    "spectral function of large shells": lambda: rgjax.spectral_function(
        **TWO_SHELLS, pairs=2000, frequencies=0.0, width=1, degeneracy=[2000, 2000]
    ),
    "quench of 512 levels": lambda: rgjax.quench(np.arange(512), 0.3, 256, 1.0, max_states=1000),
    "quench of large shells": lambda: rgjax.quench(
        **TWO_SHELLS, pairs=2000, times=1.0, degeneracy=[2000, 2000]
    ),
    "vector of 1000 pairs": lambda: rgjax.state_vector(
        **TWO_SHELLS, pairs=1000, degeneracy=[1000, 1000]
    ),
    "vectors at many couplings": lambda: rgjax.state_vector(
        [0, 1], np.linspace(0.1, 1, 10**4), 100, degeneracy=[100, 100]
    ),
    "sum over a large shell": lambda: rgjax.thermal([0], 0.3, 1000, 1.0, degeneracy=[1000]),
    "bins of a large shell": lambda: rgjax.level_density([0], 0.3, 1000, [0, 1], degeneracy=[1000]),
}


class Started(Exception):
    pass


@pytest.fixture
def peak(monkeypatch):
    """Stops a job when it would compile, solve or prove, and gives the most memory so far."""

    def stop(*_, **__):
        raise Started

    for owner, name in ((driver, "solve"), (search, "search"), (elements, "start_compiling")):
        monkeypatch.setattr(owner, name, stop)
    tracemalloc.start()
    yield lambda: tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()


@pytest.mark.parametrize("name", LONG_JOBS)
def test_a_long_job_warns_before_any_work(name, peak):
    # Warnings are errors here, so the job ends with this one.
    with pytest.raises(UserWarning, match=r"may take \d.* (minutes|hours|days|years)"):
        LONG_JOBS[name]()
    assert peak() < 5e7


@pytest.mark.parametrize(
    "job",
    [
        lambda: rgjax.spectral_function(np.arange(64), 0.3, 32, 0.0, width=1, tolerance=1e-3),
        lambda: rgjax.spectral_function(np.arange(128), 1e-3, 64, 0.0, width=1),
        lambda: rgjax.quench(np.arange(24), 0.3, 12, 1.0),
        lambda: rgjax.state_vector(np.arange(24), 0.3, 12),
        lambda: rgjax.state_vector(**TWO_SHELLS, pairs=998, degeneracy=[500, 500]),
        lambda: rgjax.quench(**TWO_SHELLS, pairs=2, times=1.0, degeneracy=[10**8] * 2),
        lambda: rgjax.state_vector(**TWO_SHELLS, pairs=2, degeneracy=[10**8] * 2),
        lambda: rgjax.spectral_function([0, 1], 0.3, 2, 0.0, width=1, degeneracy=[10**8] * 2),
        lambda: rgjax.thermal([0, 1], 0.3, 4, 1.0, degeneracy=[10**8] * 2),
    ],
)
def test_a_modest_job_starts_without_a_word_and_with_little_memory(job, peak):
    with pytest.raises(Started):
        job()
    assert peak() < 5e7


@pytest.mark.parametrize("pairs", [2, 100])
def test_a_huge_degeneracy_costs_a_small_matrix_nothing(pairs, peak):
    d, g, upper = 10**8, 1e-8, np.arange(pairs + 1.0)
    matrix = rgjax.Hamiltonian([0, 1], g, degeneracy=[d, d]).to_sparse(pairs).toarray()
    # This is b†b on the upper shell, and read backwards on the lower one.
    own = upper * (d + 1 - upper)
    hops = np.diag(np.sqrt(own[1:] * own[:0:-1]), 1)
    expected = np.diag(2 * upper - g * (own + own[::-1])) - g * (hops + hops.T)
    assert np.allclose(matrix, expected, rtol=0, atol=1e-12) and peak() < 5e7


def test_the_searches_of_many_levels_hold_no_table_of_all_moves(peak):
    label = np.repeat([1, 0], 512)
    searches = [Search(np.ones(1024, int), label) for _ in range(64)]
    searches[0].record(searches[0].proposed(1), np.array([0.9]))
    assert len(searches[0].proposed(32)) == 32 and peak() < 5e7


def test_the_moves_that_are_needed_are_those_of_a_weak_coupling():
    levels, g, tolerance = np.array([0.0, 1.1, 1.9, 3.4, 4.0, 5.7]), 1e-3, 1e-7
    weights = np.sort(np.linalg.eigh(exact.hamiltonian(levels, g, 3)[1])[1][:, 0] ** 2)
    needed = np.sum(np.cumsum(weights) > tolerance) - 1
    found = sums.moves_needed(2 * levels, np.ones(6, int), np.repeat([1, 0], 3), g, tolerance)
    assert 1 < found == needed < 9
