import math
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spectral.kinds.registry import tilt_for
from spectral.runtime.progress import Progress
from spectral.solvers.tensor.convergence import MORE_WORK, Ladder, Reading
from spectral.solvers.tensor.state import State
from spectral.solvers.tensor.tebd import Evolver, OutOfWork
from spectral.solvers.tensor.trotter import Splitting
from tests import oracles
from tiltspec import (
    Chain,
    Jump,
    Observable,
    Protocol,
    TooLargeError,
    UntrustedWarning,
    asep,
    scgf,
)

LOPSIDED = {"alpha": 0.3, "gamma": 0.6, "beta": 1.4, "delta": 0.05}


def agree(chain, observable, lams, tol=None, derivative=False, **when):
    exact = scgf(chain, observable, lams, method="arpack", derivative=derivative, **when)
    found = scgf(chain, observable, lams, method="mps", derivative=derivative, tol=tol, **when)
    assert found.trusted.all()
    assert (np.abs(found.g - exact.g) <= found.error + exact.error).all()
    if derivative:
        assert (np.abs(found.slope - exact.slope) <= found.slope_error + exact.slope_error).all()
    return found


@pytest.mark.slow
@pytest.mark.parametrize("when", [{}, {"time": 15}], ids=str)
@pytest.mark.parametrize("depth", [0, 1])
def test_fourteen_lopsided_sites_agree_with_the_exact_solver(depth, when):
    found = agree(asep(14, depth=depth, **LOPSIDED), "entropy-flow", [-0.3, 0.3, 0.8, 1.2], **when)
    assert all(point["bond"] < 128 for point in found.diagnostics)


@given(
    st.booleans().flatmap(lambda driven: oracles.chains(st.integers(1, 11), driven)),
    oracles.observables | st.just(Observable("n", occupation=1)),
    st.floats(-0.5, 1.3),
    st.sampled_from([{}, {"time": 0.3}, {"time": 4, "initial": "empty"}]),
)
def test_any_chain_agrees_with_the_exact_solver(chain, observable, lam, when):
    agree(chain, observable, lam, derivative=True, **when)


@pytest.mark.slow
@pytest.mark.parametrize("tol", [0.3, 1e-3, 1e-6])
def test_the_tolerance_is_met(tol):
    assert agree(asep(12), "entropy-flow", 0.2, tol, periods=2).log_psi_error[0] <= tol


@pytest.mark.parametrize(
    "rate",
    [
        Protocol.steps([0.1, 2], [0.3, 1.5]),
        Protocol.ramp(0.1, 2, duration=5),
        Protocol(lambda t: 0.2 if t < 0.7123 else 2.0, period=2),
    ],
    ids=["steps", "ramp", "undeclared"],
)
def test_any_protocol_and_any_start(rate):
    start = np.random.default_rng(0).dirichlet(np.ones(1 << 10))
    agree(oracles.open_chain(10, 1.0, rate), "entropy-flow", 0.4, 1e-4, time=5, initial=start)


def test_the_splitting_has_order_two():
    tilt, errors = tilt_for(asep(4), "entropy-flow"), []
    evolver = Evolver(Splitting(tilt, 0.3, 8.0), math.inf, Progress())
    for level in (2, 3):
        state = State.flat(4, 4)
        evolver.evolve(state, level, left=False)
        log_psi = state.log_dot(State.flat(4, 4)) - math.log(16)
        errors.append(log_psi - oracles.log_psi(asep(4), "entropy-flow", 0.3, 8))
    assert math.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("when", [{}, {"time": 5}], ids=str)
def test_the_profile_is_the_response_to_a_field_on_each_site(when):
    chain = asep(10, **LOPSIDED)
    found = scgf(chain, "entropy-flow", 0.3, profile=True, **when)
    for site in (0, 4, 9):
        fields = (h / 0.3 * np.eye(10)[site] for h in (-1e-4, 1e-4))
        below, above = (
            scgf(chain, Observable("x", entropy=1, occupation=field), 0.3, **when).g[0]
            for field in fields
        )
        miss = abs(found.profile[0, site] - (above - below) / 2e-4)
        assert miss <= found.profile_error[0, site] < 5e-3


@pytest.mark.slow
def test_the_papers_chain_at_the_default_tolerance():
    (row,) = oracles.REFERENCE["asep_100_finite_time"]
    result = scgf(asep(), "entropy-flow", [*row["lam"], 0, 1], periods=row["periods"])
    assert result.method == "mps"
    assert result.trusted.all()
    assert result.log_psi[:3] == pytest.approx(row["log_psi"], abs=row["tolerance"])
    assert (np.abs(result.log_psi[3:]) <= result.log_psi_error[3:]).all()


@pytest.mark.slow
def test_the_long_time_limit_of_the_papers_chain_is_symmetric():
    result = scgf(asep(), "entropy-flow", [0, 0.1, 0.5, 0.9, 1])
    assert result.trusted.all()
    assert result.error.max() <= 1e-4
    assert (np.abs(result.g - result.g[::-1]) <= result.error + result.error[::-1]).all()
    assert abs(result.g[0]) <= result.error[0]
    assert result.g[2] == pytest.approx(-0.398, abs=5e-4)


@pytest.mark.slow
def test_the_open_tasep_of_a_hundred_sites_follows_its_series():
    lam, g = oracles.open_tasep_series(100, -55 / 4**101, 150)
    tasep = asep(depth=0, q0=0, eps=0, gamma=0, delta=0)
    result = scgf(tasep, "current", lam, tol=1e-6)
    assert abs(result.g[0] - g) <= result.error[0] <= 1e-6


def test_a_metastable_phase_is_not_taken_for_the_answer():
    """The empty chain is absorbing, so g = 0, but an active start cannot find it at this length."""
    rules = [("10", "11", 3), ("01", "11", 3), ("11", "10", 1), ("11", "01", 1)]
    result = scgf(Chain(60, [Jump(*rule) for rule in rules]), "activity", -0.01, tol=1e-3)
    assert abs(result.g[0]) <= result.error[0] <= 1e-3


@pytest.mark.slow
def test_a_profile_between_two_tied_phases_is_flagged():
    with pytest.warns(UntrustedWarning, match="two phases tie"):
        result = scgf(asep(40), "entropy-flow", 0.3, profile=True, tol=1e-3)
    assert abs(result.profile[0, 20] - 0.5) > 0.49


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limit", "remedy"),
    [
        ({"max_bond": 12}, "raise max_bond"),
        ({"max_bond": 4}, "max_bond"),
        ({"max_work": 2}, "max_work"),
    ],
    ids=str,
)
def test_a_tolerance_out_of_reach_gives_the_best_value_untrusted(limit, remedy):
    with pytest.warns(UntrustedWarning, match=remedy):
        result = scgf(asep(), "entropy-flow", 0.5, periods=10, tol=1e-4, **limit)
    assert not result.trusted[0]
    assert abs(result.log_psi[0] + 88.624) <= min(result.log_psi_error[0], 1)


def test_an_error_that_could_not_be_estimated_is_not_trusted_at_any_tolerance():
    with pytest.warns(UntrustedWarning, match="could not be estimated"):
        result = scgf(asep(12), "current", 0.1, time=1, method="mps", tol=100, max_bond=4)
    assert not result.trusted[0]


def test_a_hopeless_amount_of_work_is_refused():
    with pytest.raises(TooLargeError, match="max_work"):
        scgf(asep(), "entropy-flow", 0.5, periods=1e9)


def test_two_phases_with_nearly_parallel_vectors():
    spreading = [Jump(pair, "11", 2, at=[0, 1, 2, 3]) for pair in ("10", "01")]
    chain = Chain(6, [*spreading, Jump("1", "0", 1), Jump("0", "1", 1, at=5)])
    exact = agree(chain, "activity", 0.012)
    guided = scgf(chain, "activity", 0.012, method="guided", samples=300, seed=1)
    assert abs(guided.g - exact.g) < 4 * np.hypot(guided.error, exact.error)


def test_a_short_period_is_not_taken_for_convergence():
    agree(asep(4, period=0.01), "current", 1e-4)
    with pytest.raises(TooLargeError, match="max_work"):
        scgf(asep(4, period=1e-6), "current", 0.01, method="mps")


def test_reservoirs_too_slow_to_relax_widen_the_error_of_the_slope():
    agree(oracles.open_chain(4, 1.0, 1.0, 1e-7, 0, 1e-7, 0), "current", 0.5, derivative=True)


def test_running_out_of_work_while_climbing_keeps_the_top_rung():
    def read(bond, level):
        if bond > 12:
            raise OutOfWork
        return Reading(np.array([1 / bond]), np.zeros(1))

    ladder = Ladder(100, 128, 1e-6, read, lambda bond: True)
    ladder.converge()
    values, errors = ladder.reading()
    assert (ladder.advice, values[0], errors[0]) == (MORE_WORK, pytest.approx(1 / 12), math.inf)


def test_the_slope_allows_for_a_phase_that_has_only_just_lost():
    copying = [Jump(before, after, 1.0) for before in ("10", "01") for after in ("11", "00")]
    voters = Chain(6, [*copying, Jump("0", "1", 2e-9), Jump("1", "0", 2e-9)])
    agree(voters, "particles", 1e-6, derivative=True)


def test_the_slope_allows_for_a_drift_too_slow_to_show_in_g():
    spreading = [Jump("10", "11", 4.0), Jump("01", "11", 4.0), Jump("1", "0", 1.0)]
    epidemic = Chain(8, [*spreading, Jump("0", "1", 1e-7)])
    ask = partial(scgf, epidemic, "activity", 0.0, derivative=True)
    found = ask(method="mps", max_work=3)
    assert abs(found.slope - ask(method="arpack").slope) <= found.slope_error
