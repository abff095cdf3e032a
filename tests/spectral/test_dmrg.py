"""`mps` at constant rates: g, its slope, the profile and the correlations."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tiltspec
from tests import oracles
from tiltspec import Chain, InputError, Jump, asep, east, fredrickson_andersen, scgf, ssep, tasep


def mps(*arguments, **options):
    result = scgf(*arguments, method="mps", **options)
    assert {point["route"] for point in result.diagnostics} == {"dmrg"}
    assert result.trusted.all()
    return result


@pytest.mark.parametrize("row", oracles.REFERENCE["long_chains"], ids=lambda row: row["name"])
def test_the_reference_values_at_a_hundred_sites(row):
    chain = getattr(tiltspec, row["name"])(**row["model"])
    result = mps(chain, row["observable"], row["lam"], tol=row["tolerance"])
    assert np.abs(result.g - row["g"]).max() <= row["tolerance"]
    assert result.error.max() <= row["tolerance"]


def test_the_default_reaches_eight_digits_of_the_series_of_the_tasep():
    lam, g = oracles.open_tasep_series(40, 1e-26)
    result = scgf(tasep(40), "current", lam)
    assert result.method == "mps"
    assert abs(result.g[0] - g) <= result.error[0] <= 1e-8


@settings(max_examples=25)
@given(oracles.chains(st.integers(2, 8)), oracles.observables, st.floats(-1.5, 1.5))
def test_any_chain_agrees_with_dense_diagonalisation(chain, observable, lam):
    result, matrix = (
        scgf(chain, observable, lam, method="mps"),
        oracles.generator(chain, observable, lam)(),
    )
    noise = 2e-13 * np.abs(matrix).max()
    assert abs(result.g[0] - oracles.top_eigenvalue(matrix)) <= result.error[0] + noise


def test_a_tighter_tolerance_never_gives_a_larger_error():
    chain, tols = asep(30, depth=0), [1e-3, 1e-5, 1e-7, 1e-9, 1e-11]
    results = [mps(chain, "entropy-flow", 0.1, tol=tol) for tol in tols]
    errors = [each.error[0] for each in results]
    assert errors == sorted(errors, reverse=True)
    for each, tol in zip(results, tols, strict=True):
        assert abs(each.g[0] - results[-1].g[0]) <= each.error[0] + errors[-1] <= 2 * tol


@pytest.mark.parametrize("model", [east, fredrickson_andersen])
def test_the_right_phase_wins_on_either_side_of_a_transition(model):
    """H is symmetric in a gauge, so each phase gives a lower bound. The inactive phase has the g of
    a short chain, and the active one at least that of the stationary state."""
    c, lams = 0.3, -np.geomspace(2e-4, 0.2, 16)
    short = np.array([scgf(model(12, c=c), "activity", lam, method="arpack").g[0] for lam in lams])
    chain = model(100, c=c)
    activity = mps(chain, "activity", 0.0, derivative=True).slope[0]
    inward, outward = (mps(chain, "activity", each, derivative=True) for each in (lams[::-1], lams))
    assert (np.abs(inward.g[::-1] - outward.g) <= inward.error[::-1] + outward.error).all()
    assert (outward.g >= np.expm1(lams) * activity - outward.error).all()
    assert outward.slope[0] > 0.8 * activity
    assert outward.slope[-1] < 0.05 * activity
    assert (np.diff(outward.slope) < 0).all()
    assert outward.g[-1] == pytest.approx(short[-1], abs=1e-3)


@pytest.mark.parametrize("noise", [1e-2, 1e-4])
def test_two_phases_that_tunnel(noise):
    """A voter model is nearly full or nearly empty, and λ hardly tells the two apart."""
    copying = [Jump(mixed, same, 1.0) for mixed in ("10", "01") for same in ("00", "11")]
    chain, lams = Chain(10, [*copying, Jump("0", "1", noise), Jump("1", "0", noise)]), [-1e-4, 1e-6]
    result, exact = mps(chain, "particles", lams), scgf(chain, "particles", lams, method="arpack")
    assert (np.abs(result.g - exact.g) <= result.error + exact.error).all()


def test_the_correlations_of_the_ssep():
    """Spohn's closed form, for ends that exchange particles at the rate of a hop."""
    length, sites = 40, np.arange(1, 41) / 41
    result = mps(ssep(length), "current", 0.0, profile=True, correlations=True)
    density = 0.75 - 0.5 * sites
    pairs = (
        -(0.5**2) / length * np.minimum.outer(sites, sites) * (1 - np.maximum.outer(sites, sites))
    )
    np.fill_diagonal(pairs, density * (1 - density))
    assert (np.abs(result.profile[0] - density) <= result.profile_error[0]).all()
    assert (np.abs(result.correlations[0] - pairs) <= result.correlations_error[0]).all()
    assert result.correlations_error.max() < 1e-5


def test_tilted_correlations_match_a_dense_matrix():
    chain = asep(9, depth=0)
    matrix = oracles.generator(chain, "current", -0.7)()
    (values, rights), (others, lefts) = np.linalg.eig(matrix), np.linalg.eig(matrix.T)
    weights = (rights[:, values.real.argmax()] * lefts[:, others.real.argmax()]).real
    sites = np.arange(512)[:, None] >> np.arange(9) & 1
    pairs = np.cov(sites.T, aweights=np.abs(weights), bias=True)
    result = mps(chain, "current", -0.7, correlations=True)
    assert (np.abs(result.correlations[0] - pairs) <= result.correlations_error[0] + 1e-13).all()
    assert result.correlations_error.max() < 1e-5


def test_correlations_are_refused_under_driving():
    with pytest.raises(InputError, match="constant rates"):
        scgf(asep(30), "entropy-flow", 0.3, correlations=True)
