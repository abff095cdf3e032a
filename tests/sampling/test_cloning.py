import math

import numba
import numpy as np
import pytest
from matplotlib.figure import Figure

from sampling.diagnostics import replicas
from sampling.random import key_for
from sampling.walks.lattice import guide
from spectral.kinds.lattice.starts import initial_for
from spectral.kinds.lattice.tilt import ChainTilt
from spectral.kinds.registry import kind_of
from spectral.runtime.progress import Progress
from spectral.solvers.tensor.state import State
from tiltspec import (
    ConvergenceError,
    InputError,
    UntrustedWarning,
    asep,
    plot_trajectory,
    scgf,
)

QUIET = Progress()


def random_state(length, seed):
    """A state with entries of both signs, and the same as a plain vector."""
    rng = np.random.default_rng(seed)
    sites = [
        1
        + rng.normal(
            size=(min(2**i, 2 ** (length - i), 3), 2, min(2 ** (i + 1), 2 ** (length - i - 1), 3))
        )
        for i in range(length)
    ]
    vector = np.ones((1, 1))
    for site in sites:
        vector = np.einsum("xa,asb->sxb", vector, site).reshape(-1, site.shape[2])
    return State.of(sites, 16), vector.ravel()


@pytest.mark.parametrize("length", [1, 3, 4, 9, 17])
def test_the_guide_is_the_absolute_value_of_the_state(length):
    state, vector = random_state(length, 0)
    states = np.random.default_rng(0).integers(1 << length, size=700)
    sites = (states[:, None] >> np.arange(length) & 1).astype(np.uint8)
    np.testing.assert_allclose(
        guide.evaluator(state)(sites), np.log(np.abs(vector[states])), 0, 1e-8
    )


def test_the_guide_stays_positive_where_the_state_is_zero():
    state = State.product(np.ones(40), np.zeros(40), 16)
    assert np.isfinite(guide.evaluator(state)(np.ones((1, 40), dtype=np.uint8))).all()


def test_guided_starts_are_unbiased():
    densities = np.array([0.3, 1, 0.5, 0.8, 0.1])
    initial = initial_for(5, densities)
    sites, log_ratio = guide.draw_guided(random_state(5, 1)[0], initial, key_for(0, 0.0), 200_000)
    weighted = np.exp(log_ratio)[:, None] * np.column_stack([sites, np.ones(len(sites))])
    assert (np.abs(weighted.mean(axis=0) - [*densities, 1]) < 4 * weighted.std(axis=0) / 447).all()


def test_the_dmrg_gives_the_left_vector_and_starts_the_walkers_in_the_tilted_ensemble():
    chain, count = asep(7, depth=0), 40_000
    exact = scgf(chain, "current", -0.7, vectors=True)
    found = guide.steady_guide(ChainTilt(chain, kind_of(chain).observable("current")), -0.7, QUIET)
    every = (np.arange(128)[:, None] >> np.arange(7) & 1).astype(np.uint8)
    assert np.ptp(found.log(every) - np.log(exact.left[0])) < 0.02
    sites, log_ratio = found.draw(None, key_for(0, 0.0), count)
    np.testing.assert_array_equal(log_ratio, -found.log(sites))
    seen = np.bincount(sites @ (1 << np.arange(7)), minlength=128)
    due = count * exact.left[0] * exact.right[0]
    assert ((seen - due) ** 2 / due).sum() < 127 + 4 * math.sqrt(2 * 127)


@pytest.mark.parametrize(
    ("depth", "time", "source"), [(0, None, "dmrg"), (0, 2, "evolution"), (1, None, "evolution")]
)
def test_the_dmrg_guides_only_long_runs_at_constant_rates(depth, time, source):
    question = (asep(5, depth=depth), "current", -0.4)
    horizon = None if time else 60
    found = scgf(*question, time=time, method="guided", samples=200, horizon=horizon, seed=1)
    assert found.diagnostics[0]["guide"] == source
    assert abs(found.g - scgf(*question, time=time).g) < 4 * found.error


def test_a_wrong_guide_costs_variance_and_nothing_else(monkeypatch):
    def wrong(evolver, level, *_):
        steps = len(evolver.splitting.times(level)) - 1
        tilted = (
            State.product(np.ones(6), np.full(6, 1 + 0.3 * math.sin(k)), 8) for k in range(steps)
        )
        return iter([*tilted, State.flat(6, 8)])

    monkeypatch.setattr(guide, "left_states", wrong)
    question = (asep(6), "entropy-flow", 0.3)
    found, exact = (scgf(*question, time=6, **how) for how in ({"method": "guided", "seed": 1}, {}))
    assert abs(found.g - exact.g) < 4 * found.error


@pytest.mark.parametrize("method", ["cloning", "guided"])
def test_one_seed_gives_one_result_on_any_number_of_threads(method):
    def run(seed):
        return scgf(asep(12), "current", 0.3, time=3, method=method, samples=600, seed=seed).g[0]

    everything = run(1)
    numba.set_num_threads(1)
    try:
        assert run(1) == everything != run(2)
    finally:
        numba.set_num_threads(numba.config.NUMBA_NUM_THREADS)


@pytest.mark.slow
def test_plain_cloning_is_flagged_where_it_misses_the_jam():
    with pytest.warns(UntrustedWarning, match="method 'guided'"):
        result = scgf(asep(), "entropy-flow", [0.1, 0.5], periods=10, method="cloning", seed=1)
    assert not result.trusted.any()
    assert (result.diagnostics[0]["least_effective_size"]) > 100


@pytest.mark.slow
def test_plain_cloning_is_flagged_where_the_flowing_phase_is_metastable():
    with pytest.warns(UntrustedWarning, match="different phases"):
        scgf(asep(), "entropy-flow", 0.01, method="cloning", samples=200, seed=1)


@pytest.mark.slow
def test_guided_sampling_finds_the_jam_and_shows_it():
    result = scgf(
        asep(), "entropy-flow", 0.5, periods=10, method="guided", seed=1, trajectories=True
    )
    assert result.trusted[0]
    assert abs(result.log_psi[0] + 88.624) < 3 * result.log_psi_error[0] <= 0.3
    times, sites = result.trajectories[0]
    assert (times[0], times[-1], sites.shape) == (0, 20 * math.pi, (12, len(times), 100))
    assert np.abs(sites[:, len(times) // 2].mean(axis=1) - 0.5).min() > 0.3
    # Along one line of descent, particles enter and leave only at the ends.
    assert np.abs(np.diff(sites.sum(axis=2, dtype=int))).max() <= 4
    assert plot_trajectory(result, Figure().subplots()).get_ylim() == (0, 20 * math.pi)


STARTS = np.arange(12) % 3


def outcomes(shift=0.0, spread=0.1, ancestors=50.0, drift=0.0, gap=0.0):
    a, b = (shift + spread * np.random.default_rng(0).normal(size=(12, 2))).T
    rest = (np.full(12, each) for each in (0.0, ancestors, 100.0))
    return replicas.Replicas(a + b + drift + gap * STARTS, a, *rest)


@pytest.mark.parametrize(
    ("full", "small", "bound", "doubt"),
    [
        (outcomes(), outcomes(), -1, None),
        (outcomes(spread=2), outcomes(spread=2), -9, "populations differ"),
        (outcomes(ancestors=1.2), outcomes(), -1, "ancestors"),
        (outcomes(), outcomes(shift=-0.5), -1, "size of the population"),
        (outcomes(), outcomes(), 1, "lower bound"),
        (outcomes(drift=1), outcomes(drift=1), -1, "drifting in time"),
        (outcomes(spread=0.02, gap=0.2), outcomes(spread=0.02, gap=0.2), -1, "different phases"),
    ],
)
def test_each_test_of_trust_fires(full, small, bound, doubt):
    doubts, _ = replicas.examine(full, small, bound, STARTS)
    assert any(doubt in found for found in doubts) if doubt else not doubts


def test_refusals():
    with pytest.raises(InputError, match="memory"):
        scgf(asep(), "current", 0.1, time=1, method="cloning", samples=10**12)
    with pytest.raises(InputError, match="too long"):
        scgf(asep(4, p=1e3, depth=0), "current", 0.1, method="cloning", horizon=1e308)
    with pytest.raises(InputError, match="at least 4"):
        scgf(asep(), "current", 0.1, time=1, populations=1)
    with pytest.raises(InputError, match="trajectories=True"):
        plot_trajectory(scgf(asep(2), "current", 0.1))
    with pytest.raises(ConvergenceError, match="max_jumps"):
        scgf(asep(), "current", 0.1, time=9, method="cloning", samples=10, max_jumps=50)
