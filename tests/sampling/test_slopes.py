"""A sampled slope that rests on rare events or on a start that has not been forgotten."""

import math
from functools import partial

import numpy as np
import pytest

from sampling.diagnostics import slopes
from sampling.walks.lattice import guide
from tiltspec import Network, UntrustedWarning, east, load, rate_function, scgf, simulate

RARE = Network([(0, 1, 1.0), (1, 0, 1.0), (1, 2, 1e-3), (2, 0, 1.0)])
ONCE = {"time": 2, "initial": "0", "seed": 1}
FEW = {"samples": 100, "seed": 1}


def east_activity(length, c):
    """In equilibrium the sites are independent, and the first is always free to flip."""
    return 2 * c * (1 - c) * (1 + (length - 1) * c)


@pytest.mark.parametrize("method", ["tilted", "cloning", "guided"])
@pytest.mark.parametrize("samples", [250, 3000])
def test_a_slope_that_rests_on_no_event_or_a_few_is_flagged(method, samples):
    count = samples if method == "tilted" else samples // 12
    with pytest.warns(UntrustedWarning, match=r"same value|rare trajectories"):
        scgf(RARE, "count:1->2", 0, method=method, samples=count, derivative=True, **ONCE)


def test_so_is_a_simulated_mean_and_more_samples_mend_it():
    with pytest.warns(UntrustedWarning, match="rare trajectories; use more samples"):
        simulate(RARE, "count:1->2", samples=4000, **ONCE)
    found = simulate(RARE, "count:1->2", samples=100_000, **ONCE)
    assert found.trusted.all()
    assert abs(found.mean - 1e-3 * (1 - (1 - math.exp(-4)) / 4)) < 3 * found.error


def test_a_slope_that_was_not_asked_for_costs_g_no_trust(tmp_path):
    path = tmp_path / "g.json"
    found = scgf(RARE, "count:1->2", 0, method="tilted", samples=250, out=path, **ONCE)
    assert found.trusted.all()
    assert found.slope_error == load(path).slope_error == math.inf
    assert "infinite error" in str(found)


def test_a_glass_that_still_ages_is_flagged(monkeypatch):
    monkeypatch.setattr(guide, "steady_guide", lambda *_: None)  # Its walkers start relaxed.
    with pytest.warns(UntrustedWarning, match="longer horizon"):
        found = rate_function(east(5, c=0.1), "activity", lam=0, method="guided", **FEW)
    assert found.x > 1.05 * east_activity(5, 0.1)


@pytest.mark.parametrize("method", ["cloning", "guided"])
def test_two_phases_that_have_not_mixed_are_flagged_and_a_longer_horizon_mends_it(method):
    pairs = [(0, 1, 1.0), (1, 0, 1.0), (2, 3, 2.0), (3, 2, 2.0), (1, 2, 0.01), (2, 1, 0.03)]
    ask = partial(scgf, Network(pairs), "activity", 0, method=method, derivative=True, **FEW)
    with pytest.warns(UntrustedWarning, match="longer horizon"):
        ask(horizon=100)
    found = ask(horizon=3000)
    assert found.trusted.all()
    assert abs(found.slope - (3 + 3 * 1.01 + 2.03 + 2) / 8) < 3 * found.slope_error


def test_independent_gains_pass_and_get_hardly_any_bias():
    rng, shares, starts = np.random.default_rng(0), np.full(100, 0.01), np.arange(12) % 3
    verdicts = [
        slopes.relaxation(
            starts, [slopes.stretches(shares, rng.normal(size=(100, 3))) for _ in starts], True
        )
        for _ in range(200)
    ]
    assert sum(cause is not None for _, cause in verdicts) <= 1
    assert sum(bias > 0 for bias, _ in verdicts) <= 20  # 4.5% are due.
