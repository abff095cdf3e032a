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


@pytest.mark.parametrize(
    ("model", "active", "inactive"),
    [(east, -3.2e-4, -4e-4), (fredrickson_andersen, -6.8e-4, -8e-4)],
)
def test_the_right_phase_wins_on_either_side_of_a_transition(model, active, inactive):
    """H is symmetric in a gauge, so any state gives a lower bound on g. Equilibrium gives one for
    the active phase. The inactive phase keeps to one end, and so has the g of a shorter chain."""
    chain, shorter = model(100, c=0.3), model(50, c=0.3)
    mean = mps(chain, "activity", 0.0, derivative=True).slope[0]
    g = [mps(chain, "activity", lam, tol=1e-7).g[0] for lam in (active, inactive)]
    assert np.expm1(active) * mean < g[0] < 0.98 * active * mean
    assert g[1] > 0.98 * inactive * mean
    swept = mps(chain, "activity", [active, inactive, 4 * inactive], tol=1e-7).g
    assert swept[:2] == pytest.approx(g, abs=2e-7)
    assert swept[2] == pytest.approx(mps(shorter, "activity", 4 * inactive).g[0], abs=1e-5)


@pytest.mark.parametrize("lam", [-0.012, -0.015, -0.02])
def test_two_phases_that_tunnel(lam):
    """At this length the active and the inactive phase repel each other."""
    chain = fredrickson_andersen(14, c=0.3)
    result, exact = mps(chain, "activity", lam), scgf(chain, "activity", lam)
    assert abs(result.g[0] - exact.g[0]) <= result.error[0] + exact.error[0]


def test_a_voter_model_does_not_upset_the_sweeps():
    """It is nearly full or nearly empty, so no gauge makes its two vectors alike."""
    copying = [Jump(mixed, same, 1.0) for mixed in ("10", "01") for same in ("00", "11")]
    chain = Chain(10, [*copying, Jump("0", "1", 0.01), Jump("1", "0", 0.01)])
    result, exact = mps(chain, "particles", -1e-4), scgf(chain, "particles", -1e-4)
    assert abs(result.g[0] - exact.g[0]) <= result.error[0] + exact.error[0]


def test_the_gauge_stays_moderate_where_a_driven_chain_is_empty():
    def driven_east(length):
        ends = [Jump("0", "1", 0.6, at="left"), Jump("1", "0", 0.4, at="left")]
        bulk = [Jump("10", "11", 0.6), Jump("11", "10", 0.4), Jump("10", "01", 0.1)]
        return Chain(length, [*ends, *bulk, Jump("1", "0", 0.1, at="right")])

    long, short = (mps(driven_east(length), "activity", -0.03) for length in (100, 60))
    assert long.g[0] == pytest.approx(short.g[0], abs=1e-7)


def test_the_profile_of_a_glassy_chain_is_within_its_error():
    chain = east(14, c=0.1)
    exact = scgf(chain, "activity", -3e-4, vectors=True, tol=1e-14)
    density = (exact.left[0] * exact.right[0]) @ (np.arange(2**14)[:, None] >> np.arange(14) & 1)
    result = mps(chain, "activity", -3e-4, profile=True, tol=1e-4)
    assert (np.abs(result.profile[0] - density) <= result.profile_error[0]).all()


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
    weights = oracles.tilted_weights(oracles.generator(chain, "current", -0.7)())
    sites = np.arange(512)[:, None] >> np.arange(9) & 1
    pairs = np.cov(sites.T, aweights=weights, bias=True)
    result = mps(chain, "current", -0.7, correlations=True)
    assert (np.abs(result.correlations[0] - pairs) <= result.correlations_error[0] + 1e-13).all()
    assert result.correlations_error.max() < 1e-5


def test_correlations_are_refused_under_driving():
    with pytest.raises(InputError, match="constant rates"):
        scgf(asep(30), "entropy-flow", 0.3, correlations=True)
