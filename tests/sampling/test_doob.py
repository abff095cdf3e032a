"""`simulate` with a tilt, against dense matrices that share no code with it."""

import json
import math
from itertools import pairwise

import numpy as np
import pytest
from scipy.linalg import eig, expm

from sampling.estimators import doob as estimator
from sampling.random import key_for
from sampling.walks.base import Batch
from sampling.walks.lattice import doob as kernel
from sampling.walks.lattice.perron import Perron, PerronSearch
from sampling.walks.lattice.walk import DoobWalk
from spectral.kinds.lattice import kind as lattice
from spectral.kinds.registry import kind_of
from spectral.runtime.progress import Progress
from tests import oracles
from tiltspec import (
    Chain,
    ConvergenceError,
    InputError,
    Jump,
    Observable,
    TooLargeError,
    UntrustedWarning,
    asep,
    east,
    ising,
    load,
    pump,
    ring,
    scgf,
    simulate,
    tasep,
)
from tiltspec.report import to_json

QUIET = Progress()
LOPSIDED = asep(6, depth=0, alpha=0.3, gamma=0.6, beta=1.4, delta=0.05)
WEIGHTS = [1.0, 0.0, -2.0, 0.5, 0.0, 1.0]


@pytest.fixture
def as_if_long(monkeypatch):
    monkeypatch.setattr(lattice, "_QUICK_TO_LIST", 0)


def tilt_of(chain, observable):
    kind = kind_of(chain)
    return kind.tilt(kind.observable(observable))


def moments(chain, observable, lam, time, start=None, left=None):
    """The mean and the variance of X at the Doob rates of `left`, by default the exact vector."""
    h = oracles.generator(chain, observable, lam)()
    values, lefts, rights = eig(h, left=True)
    exact, right = (np.abs(each[:, values.real.argmax()]) for each in (lefts, rights))
    left = exact if left is None else left
    p = left * right / (left @ right) if start is None else np.eye(len(h))[start]
    energy, step = np.diag(left @ h / left), 1e-3

    def log_psi(more):
        tilted = oracles.generator(chain, observable, lam + more)()
        return math.log((expm(time * (left[:, None] * tilted / left - energy)) @ p).sum())

    below, above = log_psi(-step), log_psi(step)
    return (above - below) / (2 * step), (above + below) / step**2


def dense(tensors, potential):
    vector = np.ones((1, 1))
    for tensor, logs in zip(tensors, potential, strict=True):
        vector = np.einsum("xa,asb,s->sxb", vector, tensor, np.exp(logs))
        vector = vector.reshape(-1, tensor.shape[2])
    return np.abs(vector.ravel())


def assert_sampled(values, mean, variance):
    squares = (values - mean) ** 2
    assert abs(values.mean() - mean) < 4 * math.sqrt(variance / len(values))
    assert abs(squares.mean() - variance) < 4 * squares.std() / math.sqrt(len(values))


@pytest.mark.parametrize("route", ["exact", "dmrg"])
@pytest.mark.parametrize(
    ("chain", "observable", "lam", "start"),
    [
        (LOPSIDED, "entropy-flow", 0.8, None),
        (LOPSIDED, "current", -1.0, 0b000111),
        (LOPSIDED, WEIGHTS, 0.4, None),
        (east(6), "activity", -0.1, None),
        (tasep(2), "current", 0.0, None),
    ],
)
def test_the_mean_and_the_variance_are_those_of_the_doob_process(
    request, route, chain, observable, lam, start
):
    if route == "dmrg":
        request.getfixturevalue("as_if_long")
    asked = observable if isinstance(observable, str) else Observable("X", occupation=observable)
    initial = start and format(start, "06b")[::-1]
    found = simulate(chain, asked, lam=lam, time=3, initial=initial, samples=20_000, seed=1)
    assert found.trusted.all()
    assert found.diagnostics[0]["route"] == route
    assert_sampled(found.values, *moments(chain, observable, lam, 3, start))


def test_the_kernel_is_exact_for_any_vector_and_in_any_number_of_turns(monkeypatch):
    """The vector has both signs, bonds wider than the kernel's lanes, and a huge scale."""
    rng, bonds, count = np.random.default_rng(0), [1, 2, 5, 11, 9, 3, 1], 20_000
    shapes = [(a, 2, b) for a, b in pairwise(bonds)]
    tensors, potential = [0.5 + rng.normal(size=s) for s in shapes], rng.normal(size=(6, 2))
    huge, tilt = [1e100 * each for each in tensors], tilt_of(LOPSIDED, "current")

    def run(count):
        dynamics = kernel.doob_dynamics(tilt, 0.5, huge, potential, (0.0, 1.0), QUIET)
        return dynamics(Batch(np.zeros((count, 6), np.uint8), key_for(1, 0.0), 0, 10**6, 0.0, 2.0))

    rows = run(count)
    assert_sampled(rows[:, 1], *moments(LOPSIDED, "current", 0.5, 2, 0, dense(tensors, potential)))
    monkeypatch.setattr(kernel, "_PRODUCTS_A_TURN", 1)
    np.testing.assert_allclose(run(20), rows[:20], 1e-9)


def test_a_long_chain_keeps_the_slope_and_the_profile():
    chain, count = tasep(40, alpha=0.7), 2000
    known = scgf(chain, "current", -0.3, method="mps", derivative=True, profile=True, tol=1e-6)
    found = simulate(chain, "current", lam=-0.3, time=10, samples=count, seed=1)
    assert found.trusted.all()
    assert abs(found.mean - 10 * known.slope[0]) < 4 * found.error
    assert abs(found.diagnostics[0]["local_energy"] - known.g[0]) < 1e-3
    tilt = tilt_of(chain, "current")
    perron = PerronSearch(tilt, -0.3, 0.7, (32, 10.0), QUIET).converged(1e-6)
    sites = perron.draw(key_for(1, 0.0), 0, count)
    dynamics = DoobWalk(tilt, perron, 0.7, 1e-6, QUIET).dynamics(-0.3, 20.0)
    dynamics(Batch(sites, key_for(2, 0.0), 0, 10**6, 0.0, 20.0))
    assert np.abs(sites.mean(axis=0) - known.profile[0]).max() < 4 * math.sqrt(0.25 / count)


@pytest.mark.parametrize(("bond", "time", "start"), [(1, 0.2, None), (1, 8, 0), (2, 2, None)])
def test_the_mismatch_covers_the_bias_of_a_wrong_left_vector(
    as_if_long, monkeypatch, bond, time, start
):
    truncated, used = Perron.truncated, []

    def spoilt(self, *_):
        used[:] = truncated(self, bond), self.potential
        return used[0]

    monkeypatch.setattr(Perron, "truncated", spoilt)
    monkeypatch.setattr(estimator, "_ATTEMPTS", 1)
    question, initial = (LOPSIDED, "activity"), None if start is None else "empty"
    with pytest.warns(UntrustedWarning, match="left vector could bias"):
        found = simulate(*question, lam=1, time=time, initial=initial, seed=1)
    mean, variance = moments(*question, 1, time, start)
    bias = moments(*question, 1, time, start, dense(*used))[0] - mean
    assert abs(bias) < found.diagnostics[0]["mismatch"] * math.sqrt(variance)


def test_a_start_where_the_left_vector_is_unknown_is_flagged():
    with pytest.warns(UntrustedWarning, match="leave initial out"):
        simulate(east(30, c=0.2), "activity", lam=-0.1, time=2, initial="full", samples=50, seed=1)


def test_tied_phases_are_noted_and_doubted_from_a_given_start():
    question = {"lam": 0.6, "time": 2, "samples": 500, "seed": 1}
    found = simulate(asep(60, depth=0), **question)
    assert found.trusted.all()
    assert "two phases tie" in found.notes[0]
    with pytest.warns(UntrustedWarning, match="two phases tie"):
        simulate(asep(60, depth=0), initial="empty", **question)


def test_a_start_between_two_phases_that_nearly_tie_is_flagged(as_if_long):
    """The local energy cannot tell the two left vectors apart, and their mixture is arbitrary."""
    chain = tasep(8, alpha=0.2, beta=0.20002)
    with pytest.warns(UntrustedWarning, match="left vector could bias"):
        simulate(chain, "activity", lam=-2.5, time=3, initial="11110000", samples=500, seed=1)


@pytest.mark.parametrize(
    ("model", "time"), [(pump(), 4 * math.pi), (tasep(6, ring=True), 5.0)], ids=["driven", "ring"]
)
def test_a_listed_model_has_the_slope_as_its_mean(model, time):
    found = simulate(model, "current", lam=-1, time=time, seed=1)
    slope = scgf(model, "current", -1, derivative=True).slope[0]
    assert abs(found.mean - time * slope) < 4 * found.error


def test_the_result_records_the_tilt_and_the_start(tmp_path):
    question = {"time": 1, "samples": 500, "seed": 1}
    simulate(tasep(3), "current", lam=-1, out=tmp_path / "rare.json", **question)
    found = load(tmp_path / "rare.json")
    assert (found.lam, found.method, found.settings["initial"]) == (-1, "doob", "tilted")
    assert "lam" not in json.loads(to_json(simulate(tasep(3), "current", **question)))


@pytest.mark.parametrize(
    ("model", "more", "error", "cause"),
    [
        (tasep(3), {"tau": 0.1}, InputError, "continuous time"),
        (tasep(3), {"lam": [1, 2]}, InputError, "lam"),
        (tasep(3), {"time": None}, InputError, "finite time"),
        (tasep(30), {"lam": 1e4}, InputError, "too large to work with"),
        (ring(), {}, InputError, "diffusion"),
        (ising(10), {"observable": "work"}, InputError, "diffusion|protocol ends"),
        (pump(), {"observable": "entropy-flow"}, InputError, "depends on time"),
        (asep(100), {}, TooLargeError, "under driving"),
        (tasep(100, ring=True), {}, TooLargeError, "open chain"),
        (Chain(60, [Jump("1", "0", 1.0)]), {"observable": "activity"}, TooLargeError, "reach"),
        (tasep(20), {"time": 1e9}, ConvergenceError, "would take"),
        (tasep(20), {"time": 50, "initial": "empty", "max_jumps": 60}, ConvergenceError, "60"),
    ],
)
def test_what_cannot_be_done_is_refused(model, more, error, cause):
    with pytest.raises(error, match=cause):
        simulate(model, **{"observable": "current", "lam": 0.5, "time": 1} | more)
