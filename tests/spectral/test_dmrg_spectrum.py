"""Cumulants and the gap of long chains."""

from fractions import Fraction
from math import factorial

import numpy as np
import pytest

from tests import oracles
from tiltspec import (
    Chain,
    InputError,
    Jump,
    TooLargeError,
    UntrustedWarning,
    asep,
    cumulants,
    east,
    load,
    spectral_gap,
    ssep,
    stationary,
    tasep,
)


def tasep_cumulants(n):
    """From the series of Lazarescu and Mallick."""
    f, common = (
        factorial,
        [(k, Fraction(-factorial(2 * k), factorial(k) * 2 * k)) for k in (1, 2, 3)],
    )
    return oracles.series_cumulants(
        [c * f(2 * k * (n + 1)) / (f(k * (n + 1)) * f(k * (n + 2))) for k, c in common],
        [c * f(2 * k * (n + 1) - 2) / (f(k * (n + 1) - 1) * f(k * (n + 2) - 1)) for k, c in common],
    )


@pytest.mark.parametrize("length", [40, pytest.param(100, marks=pytest.mark.slow)])
def test_the_cumulants_of_a_long_tasep(length):
    result, truth = cumulants(tasep(length), "current", 3), tasep_cumulants(length)
    assert result.method == "mps"
    assert result.trusted.all()
    assert (np.abs(result.cumulants - truth) <= result.error).all()
    assert (result.error <= 1e-6 * np.abs(truth)).all()


def test_the_gap_of_a_long_ssep():
    result, truth = spectral_gap(ssep(100)), 2 - 2 * np.cos(np.pi / 101)
    assert result.method == "mps"
    assert result.trusted[0]
    assert abs(result.gap[0] - truth) <= result.error[0] <= 1e-5 * truth


@pytest.mark.parametrize(
    ("chain", "observable", "lam"),
    [
        (asep(11, depth=0), "entropy-flow", 0.0),
        (east(11), "activity", -0.05),
        (east(8, c=0.11), "activity", -0.19),
        (east(8, c=0.18), "activity", -2.6e-4),
        (tasep(11), "particles", 0.1),
    ],
    ids=["asep", "east", "frozen east", "glassy east", "tasep"],
)
def test_cumulants_match_the_exact_solver(chain, observable, lam):
    found, exact = (cumulants(chain, observable, lam=lam, method=each) for each in ("mps", "auto"))
    assert exact.method == "arpack"
    assert found.trusted.all()
    assert (np.abs(found.cumulants - exact.cumulants) <= found.error + exact.error).all()
    ratios = [each.uncertainty_ratio or 0 for each in (found, exact)]
    assert ratios[0] == pytest.approx(ratios[1], rel=1e-5)


def test_a_tilted_gap_matches_a_dense_matrix():
    chain, lams = tasep(9), [-0.5, 0.0, 1.0]
    result = spectral_gap(chain, "current", lams, method="mps")
    for lam, gap, error in zip(lams, result.gap, result.error, strict=True):
        real = np.sort(np.linalg.eigvals(oracles.generator(chain, "current", lam)()).real)
        assert abs(gap - (real[-1] - real[-2])) <= error + 1e-12 <= 1e-4 * gap


@pytest.mark.parametrize("site", [0, 17, 58])
def test_the_slowest_of_many_confined_modes_is_found(site):
    """Each free spin relaxes at the sum of its two rates."""
    rates = np.random.default_rng(site).uniform(1, 2, 60)
    rates[site] = 0.98
    result = spectral_gap(Chain(60, [Jump("0", "1", list(rates)), Jump("1", "0", 0.5)]))
    assert abs(result.gap[0] - 1.48) <= result.error[0] < 1e-4


def test_a_small_bond_is_flagged_and_the_result_is_stored(tmp_path):
    with pytest.warns(UntrustedWarning, match="raise max_bond"):
        result = cumulants(
            tasep(12), "current", 3, method="mps", max_bond=3, out=tmp_path / "c.json"
        )
    assert not result.trusted[-1]
    assert (np.abs(result.cumulants - tasep_cumulants(12)) <= result.error)[result.trusted].all()
    assert load(tmp_path / "c.json").settings["max_bond"] == 3


@pytest.mark.parametrize(
    ("ask", "error", "words"),
    [
        (lambda: cumulants(tasep(60), "current", 5), TooLargeError, "up to order 4"),
        (lambda: cumulants(tasep(60), "current", method="arpack"), TooLargeError, "method 'mps'"),
        (lambda: cumulants(tasep(6), "current", time=1, method="mps"), InputError, "long-time"),
        (lambda: spectral_gap(asep(6), method="mps"), InputError, "constant rates"),
        (lambda: spectral_gap(tasep(6), method="arpack", max_bond=8), InputError, "take max_bond"),
        (lambda: spectral_gap(tasep(6), method="guided"), InputError, "cannot give the gap"),
        (lambda: spectral_gap(tasep(2, ring=True), method="mps"), InputError, "has fewer"),
        (lambda: stationary(tasep(60)), TooLargeError, "profile and the correlations"),
    ],
)
def test_refusals_name_their_cause(ask, error, words):
    with pytest.raises(error, match=words):
        ask()
