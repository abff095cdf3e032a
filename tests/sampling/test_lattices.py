"""The samplers on models with more levels, longer rules, rings and planes."""

import numpy as np
import pytest

import tiltspec
from tiltspec import scgf, simulate

MODELS = {
    "abc": (tiltspec.abc(6), "current:1"),
    "plane": (tiltspec.plane_ssep(2, 3), "entropy-flow"),
    "glauber": (tiltspec.glauber(7, h=0.1), "pattern:1*1"),
    "zero-range": (tiltspec.zero_range(4, ring=True, levels=5, power=0.5), "current"),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    ("method", "when"),
    [("tilted", {"time": 2}), ("guided", {"time": 2}), ("guided", {}), ("cloning", {})],
    ids=["tilted", "guided for a time", "guided", "cloning"],
)
def test_each_sampler_agrees_with_the_exact_solver(name, method, when):
    exact = scgf(*MODELS[name], 0.15, derivative=True, **when)
    samples = 10_000 if method == "tilted" else 300
    found = scgf(
        *MODELS[name], 0.15, method=method, samples=samples, seed=1, **when or {"horizon": 45}
    )
    assert abs(found.g[0] - exact.g[0]) <= 4.5 * found.error[0] + 1e-9 < 0.04
    assert abs(found.slope[0] - exact.slope[0]) <= 4.5 * found.slope_error[0]


def test_discrete_steps_on_three_levels_match_their_matrices():
    model, name = MODELS["abc"]
    step = np.eye(90) + 0.05 * tiltspec.tilted_matrix(model, name, 0.2).toarray()
    truth = np.log(np.linalg.matrix_power(step, 20).sum() / 90)
    found = scgf(model, name, 0.2, time=1, method="tilted", tau=0.05, seed=1)
    assert abs(found.g[0] - truth) <= 4 * found.error[0] < 0.01


def test_a_large_torus_has_its_mean_current():
    hops = [tiltspec.Jump("10", "01", 1)]
    torus = tiltspec.Lattice((12, 12), hops, periodic=True, particles=50)
    found = simulate(torus, "current:y", time=2, samples=2000, seed=1)
    assert abs(found.mean - 2 * 50 * 94 / 143) <= 4 * found.error
