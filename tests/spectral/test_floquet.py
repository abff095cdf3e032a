import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.linalg import expm

from spectral.operators.local import product
from spectral.solvers.eigen import recycled_krylov
from spectral.solvers.evolution import explicit, implicit
from tests import oracles
from tiltspec import Chain, ConvergenceError, InputError, Jump, Protocol, TooLargeError, asep, scgf

ODE_NOISE = 1e-12
"""The error of the references themselves."""


@pytest.mark.parametrize("row", oracles.REFERENCE["asep_floquet"], ids=lambda r: str(r["model"]))
def test_reference_values(row):
    result = scgf(asep(**row["model"]), "entropy-flow", row["lam"])
    assert result.trusted.all()
    assert (result.error <= row["tolerance"]).all()
    assert (np.abs(result.g - row["g"]) <= result.error).all()


@given(
    oracles.chains(st.integers(1, 4), driven=True).filter(lambda chain: chain.period),
    oracles.observables,
    st.floats(-0.5, 1.5),
    st.sampled_from([None, 1e-3, 1e-6]),
)
def test_any_chain_agrees_with_its_dense_monodromy(chain, observable, lam, tol):
    result = scgf(chain, observable, lam, tol=tol)
    assert abs(result.g[0] - oracles.floquet(chain, observable, lam)) <= result.error[0] + ODE_NOISE
    assert result.error[0] <= (tol or 1e-9 * max(1, abs(result.g[0])))


@pytest.mark.parametrize("length", [1, 2, 10])
def test_the_fluctuation_symmetry_emerges(length):
    lams = np.array([0, 0, 0.2, -0.5])
    one, other = (scgf(asep(length), "entropy-flow", side) for side in (lams, 1 - lams))
    assert (np.abs(one.g[:2]) <= one.error[:2]).all()
    assert (np.abs(other.g[:2]) <= other.error[:2]).all()
    assert (np.abs(one.g - other.g) <= one.error + other.error).all()
    assert one.error.max() < 1e-8


@pytest.mark.parametrize(
    "protocol",
    [Protocol.steps([0.05, 0.6, 3], [0.5, 1, 0.5]), Protocol(lambda t: 0.05 + t * t, period=2)],
    ids=["stairs", "sawtooth"],
)
def test_without_time_symmetry_only_the_reversed_protocol_mirrors(protocol):
    def g(rate, lam):
        return scgf(oracles.open_chain(6, 1.0, rate, alpha=rate), "entropy-flow", lam)

    forward, mirror, backward = g(protocol, 0.2), g(protocol, 0.8), g(protocol.reversed(), 0.8)
    assert abs(forward.g - backward.g) <= forward.error + backward.error < 1e-8
    assert abs(forward.g - mirror.g) > 1e-4


def test_steps_are_a_product_of_exponentials():
    chain = oracles.open_chain(7, Protocol.steps([1, 0], [2, 1]), Protocol.steps([0.2, 0], [2, 1]))
    at = oracles.generator(chain, "entropy-flow", 0.3)
    truth = math.log(oracles.top_eigenvalue(expm(at(2.5)) @ expm(2 * at(1)))) / 3
    result = scgf(chain, "entropy-flow", 0.3)
    assert abs(result.g[0] - truth) <= result.error[0] + 1e-14


@pytest.mark.parametrize(
    ("function", "features"),
    [
        (lambda t: 3.0 if t < 0.7123 else 0.2 + t, [0.7123]),
        (lambda t: 0.5 + 100 * np.exp(-(((t - 1.3) / 2e-3) ** 2)), [1.28, 1.3, 1.32]),
        (lambda t: 0.1 + abs(t - 1.1), [1.1]),
    ],
    ids=["jump", "pulse", "kink"],
)
def test_features_that_were_not_declared(function, features):
    chain = oracles.open_chain(3, 1.0, Protocol(function, period=2))
    result = scgf(chain, "entropy-flow", 0.3)
    truth = oracles.floquet(chain, "entropy-flow", 0.3, features)
    assert abs(result.g[0] - truth) <= result.error[0] + ODE_NOISE


@pytest.mark.parametrize("lam", [-0.5, 1.5])
def test_the_papers_driving_outside_the_unit_interval(lam):
    result = scgf(asep(4), "entropy-flow", lam)
    assert abs(result.g[0] - oracles.floquet(asep(4), "entropy-flow", lam)) <= result.error[0]


@pytest.mark.parametrize(("length", "period", "lam"), [(7, 300, -0.5), (3, 5000, 0.5)])
def test_a_period_so_long_that_the_multiplier_overflows(length, period, lam):
    """Every rate of independent spins is scaled alike, so g is known at any period."""
    pace = Protocol.sine(1, 0.9, period=period)
    result = scgf(Chain(length, [Jump("0", "1", pace), Jump("1", "0", pace)]), "activity", -lam)
    assert abs(result.g[0]) * period > 800
    assert abs(result.g[0] - length * math.expm1(-lam)) <= result.error[0] < 1e-8


def test_slow_driving_is_adiabatic():
    chain = asep(3, period=1e4)
    at = oracles.generator(chain, "entropy-flow", 0.5)
    mean = quad(lambda t: oracles.top_eigenvalue(at(t)), 0, 1e4, points=[7500])[0] / 1e4
    assert scgf(chain, "entropy-flow", 0.5).g[0] == pytest.approx(mean, abs=1e-5)


def test_implicit_and_explicit_steps_agree(monkeypatch):
    question = (asep(3, alpha=1e-6, beta=1e3), "entropy-flow", 0.3)
    stiff = scgf(*question)
    monkeypatch.setattr(implicit, "MOST_STATES", 0)
    plain = scgf(*question)
    assert stiff.diagnostics[0]["route"] != plain.diagnostics[0]["route"]
    assert abs(stiff.g - plain.g) <= stiff.error + plain.error < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("rates", [{"beta": 1e9}, {"p": 1e9}, {"eps": 1e-9}], ids=str)
def test_rates_nine_orders_apart(rates):
    result = scgf(asep(5, **rates), "entropy-flow", [0, 0.3, 0.7])
    assert abs(result.g[0]) <= result.error[0]
    assert abs(result.g[1] - result.g[2]) <= result.error[1:].sum() < 1e-5


def test_the_accurate_map_alone_gives_the_same_answer(monkeypatch):
    monkeypatch.setattr(recycled_krylov, "_WORST_DEFECT", 0.0)
    result = scgf(asep(8), "entropy-flow", 0.5)
    assert abs(result.g[0] + 0.350844375881579) <= result.error[0] < 1e-8


@pytest.mark.parametrize(("filling", "kept"), [(0.5, True), (1e-24, False)])
def test_single_precision_serves_only_where_it_has_the_range(filling, kept, monkeypatch):
    """The spins are independent, so the monodromy of one gives g."""
    rules = [Jump("0", "1", Protocol.sine(filling, filling / 2, period=60)), Jump("1", "0", 1.0)]
    used, attempt = [], explicit.RoughStepper.attempt
    monkeypatch.setattr(product, "_SINGLES_FROM", 1)
    monkeypatch.setattr(
        explicit.RoughStepper,
        "attempt",
        lambda self, *step: (used.append(self.singles), attempt(self, *step))[1],
    )
    result = scgf(Chain(8, rules), "activity", 0.4)
    assert used[0]
    truth = 8 * oracles.floquet(Chain(1, rules), "activity", 0.4)
    assert abs(result.g[0] - truth) <= result.error[0] + ODE_NOISE
    assert used[-1] == kept


def test_the_papers_chain_takes_few_products():
    assert scgf(asep(10), "entropy-flow", 0.3, tol=1e-8).diagnostics[0]["products"] < 6000


@pytest.mark.parametrize("lam", [0, 0.3])
def test_the_slope(lam):
    g = [oracles.floquet(asep(3), "entropy-flow", lam + 1e-3 * k) for k in (-2, -1, 1, 2)]
    result = scgf(asep(3), "entropy-flow", lam, derivative=True)
    assert abs(result.slope[0] - np.dot(g, [1, -8, 8, -1]) / 12e-3) <= result.slope_error[0] + 2e-9
    assert result.slope_error[0] < 1e-5


def test_the_vectors_are_those_at_the_start_of_the_period():
    result = scgf(asep(4), "current", 0.4, vectors=True)
    at = oracles.generator(asep(4), "current", 0.4)
    monodromy = oracles.evolve(at, np.eye(16), [0, 2 * math.pi]) / np.exp(2 * math.pi * result.g)
    np.testing.assert_allclose(monodromy @ result.right[0], result.right[0], rtol=1e-6)
    np.testing.assert_allclose(result.left[0] @ monodromy, result.left[0], rtol=1e-6)


@pytest.mark.parametrize("length", [2, 12])
def test_rates_of_1e12_are_refused_before_any_point_is_solved(length):
    with pytest.raises(TooLargeError, match="too stiff"):
        scgf(asep(length), "entropy-flow", [0.5, 5])


def test_a_nearly_defective_multiplier_gets_an_error_that_covers_it():
    chain = oracles.open_chain(6, Protocol.sine(1, 1, period=3), 0, gamma=0, delta=0)
    at = oracles.generator(chain, "activity", -6)
    power = oracles.evolve(lambda t: at(t) + np.eye(64), np.eye(64), [0, 3]).clip(0)
    log_size = 0.0
    for k in range(1, 50):  # Squaring a non-negative matrix loses no digits.
        power = power @ power
        log_size += math.log(power.max()) / 2**k
        power /= power.max()
    try:
        result = scgf(chain, "activity", -6)
    except ConvergenceError as error:
        result = error.partial
        assert not result.trusted[0]
    assert abs(result.g[0] - (log_size / 3 - 1)) <= result.error[0]


def test_a_period_lost_in_rounding_is_refused():
    with pytest.raises(InputError, match="mean rates"):
        scgf(asep(4, period=1e-300), "current", 0.3)
