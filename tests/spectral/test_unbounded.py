"""Diffusions on an unbounded line: the edges of g, straight branches, and wide domains."""

import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import tiltspec
from tiltspec import (
    Diffusion,
    Observable,
    Protocol,
    UntrustedWarning,
    cumulants,
    rate_function,
    scgf,
)
from tiltspec.report import to_json

INF = math.inf
SQUARE = Observable("x²", occupation=np.square)
WELL = Diffusion((-20, 20), free_energy=lambda x: x * x / 2)
DRAGGED = Diffusion((-20, 20), drift=lambda y: -y - 1)
DRAGGED_HEAT = Observable("Q", displacement=lambda y: y, occupation=lambda y: y)


def assert_within(values, errors, exact, most=1e-6):
    exact = np.broadcast_to(exact, np.shape(values))
    finite = np.isfinite(exact)
    assert (values[~finite] == exact[~finite]).all()
    assert (np.abs(values[finite] - exact[finite]) <= errors[finite]).all()
    assert errors.max() < most


def assert_edges(result, *exact):
    assert len(result.edges) == len(exact)
    for edge, lam in zip(result.edges, exact, strict=True):
        assert abs(edge.lam - lam) <= edge.error <= 1e-3 * abs(lam)


@pytest.mark.parametrize(
    ("domain", "energy"),
    [
        ((-20, 20), lambda x: x * x / 2),
        ((980, 1050), lambda x: (x - 1000) ** 2 / 2 + 77),
        ((-50, 50), lambda x: x**4 / 4 - x * x),
        ((-30, 30), lambda x: abs(x) ** 1.5),
        ((-15, 15), lambda x: x * x / 2 + np.sin(3 * x)),
        ((-6, 6), math.cosh),
        ((0, 20), lambda x: x * x / 2 - 2 * np.log(x)),
    ],
)
def test_the_heat_of_any_steep_well_diverges_beyond_beta(domain, energy):
    result = scgf(Diffusion(domain, free_energy=energy), "heat", [-1.5, -0.99, 0.5, 1.01, 1.5])
    assert_within(result.g, result.error, [INF, 0, 0, INF, INF])
    assert_edges(result, -1, 1)


def test_edges_in_si_units():
    kt = 4.1e-21
    bead = Diffusion(
        (-2e-7, 2e-7), free_energy=lambda x: 5e-5 * x * x, beta=1 / kt, diffusion=1e-13
    )
    assert_edges(scgf(bead, "heat", 0), -1 / kt, 1 / kt)


@pytest.mark.parametrize(
    "model",
    [
        Diffusion((-20, 20), free_energy=lambda x: x * x / 2, ends="reflecting"),
        tiltspec.ring(force=0),
    ],
)
def test_real_walls_and_rings_have_no_edges(model):
    result = scgf(model, "heat", [-1.5, 1.5])
    assert_within(result.g, result.error, 0)
    assert result.edges == ()


def test_the_straight_branches_of_van_zon_and_cohen():
    x = np.array([-9, -5, -2, 0, 3, 5])
    result = rate_function(DRAGGED, DRAGGED_HEAT, x=x)
    assert_within(result.rate, result.error, [7, 3, 0.25, 0.25, 3, 5])
    assert result.straight.tolist() == [True, True, False, False, True, True]
    assert_edges(result, -1, 1)
    for edge, start in zip(result.edges, (-3, 1), strict=True):
        assert abs(edge.x - start) <= edge.x_error < 1e-6
    past = rate_function(DRAGGED, DRAGGED_HEAT, lam=2)
    assert (past.lam[0], past.x[0], past.rate[0]) == pytest.approx((1, 1, 1))


def test_a_start_at_a_point_has_no_lower_edge():
    result = rate_function(DRAGGED, DRAGGED_HEAT, x=[-5, 3], initial=0.5)
    assert_within(result.rate, result.error, [4, 3])
    assert_edges(result, 1)


@pytest.mark.parametrize("reach", [12, 50, 3000])
def test_the_square_of_the_position_up_to_its_edge(reach):
    model = Diffusion((-reach, reach), drift=lambda x: -x, diffusion=0.5)
    lam, x = np.array([-50, 0.4, 0.43, 0.46, 0.48]), np.array([1.2, 3])
    result, rate = scgf(model, SQUARE, [*lam, 0.5001]), rate_function(model, SQUARE, x=x)
    assert_within(result.g, result.error, [*(1 - np.sqrt(1 - 2 * lam)) / 2, INF])
    assert_within(rate.rate, rate.error, (2 * x - 1) ** 2 / 8 / x)
    assert_edges(rate, 0.5)
    assert not rate.straight.any()


@settings(max_examples=15)
@given(*(st.floats(-3, 3) for _ in range(3)), st.floats(14, 200), st.floats(-3, 0.9))
def test_any_harmonic_trap_in_any_units(log_k, log_width, offset, reach, share):
    k, width = 10**log_k, 10**log_width
    centre, diffusion = 30 * offset * width, k * width**2
    model = Diffusion(
        (centre - reach * width, centre + 2 * reach * width),
        drift=lambda x: k * (centre - x),
        diffusion=diffusion,
    )
    edge = k * k / 4 / diffusion
    square = Observable("square", occupation=lambda x: (x - centre) ** 2)
    result = scgf(model, square, [share * edge, 1.001 * edge])
    assert_within(result.g, result.error, [k * (1 - math.sqrt(1 - share)) / 2, INF], 1e-6 * k)
    assert_edges(result, edge)


def test_an_observable_that_outgrows_the_well_has_its_edge_at_zero():
    fourth = Observable("x⁴", occupation=lambda x: x**4)
    assert scgf(WELL, fourth, 1e-9).g[0] == INF
    assert scgf(WELL, Observable("exp", occupation=np.exp), 1e-9).g[0] == INF
    flat = rate_function(WELL, fourth, x=5)
    assert_within(flat.rate, flat.error, 0)
    found = cumulants(WELL, fourth, 2)
    assert_within(found.cumulants, found.error, [3, 84], 1e-3)


def test_under_a_bounded_force_paths_that_run_off_take_over():
    lam = np.array([-3, -0.9, 0.5, 2])
    result = scgf(Diffusion((-60, 60), free_energy=abs), "heat", lam)
    assert_within(result.g, result.error, np.maximum(lam**2 - abs(lam), 0))
    assert result.edges == ()


def test_a_logarithmic_well_has_no_edge_for_heat_but_one_for_position():
    model = Diffusion((-200, 200), free_energy=lambda x: 5 * np.log(1 + x * x))
    assert scgf(model, "heat", 3).edges == ()
    assert scgf(model, "position", [-0.01, 0.01]).g.tolist() == [INF, INF]


def test_free_diffusion_keeps_its_bound_states():
    free, inside = Diffusion((-60, 60), drift=0), Observable("in", occupation=lambda x: abs(x) < 1)
    wave = brentq(lambda k: k - math.cos(k), 0, 1, xtol=1e-15)
    result = scgf(free, inside, 1)
    assert_within(result.g, result.error, 1 - wave**2)
    result = scgf(free, SQUARE, [-4, 0, 0.1])
    assert_within(result.g, result.error, [-2, 0, INF])
    with pytest.warns(UntrustedWarning, match="not confined"):
        cumulants(Diffusion((-12, 12), drift=1), "current", 1)
    with pytest.warns(UntrustedWarning, match="not confined"):
        tiltspec.stationary(free)


@pytest.mark.parametrize(
    ("model", "occupation", "lam", "cause"),
    [
        (
            Diffusion((-12, 12), free_energy=lambda x: x * x / 2 + 1e-4 * x**4),
            *(lambda x: x**4, 1e-3, "well beyond a cutoff"),
        ),
        (WELL, lambda x: abs(x) ** 2.01, 0.1, "cannot be told from the edge"),
        (
            Diffusion((0, 80), drift=lambda x: x * (10 - x), diffusion=np.square),
            *(lambda x: x, -9, "ever more decades"),
        ),
    ],
)
def test_an_eigenvalue_of_the_grid_that_is_not_g_is_flagged(model, occupation, lam, cause):
    with pytest.warns(UntrustedWarning, match=cause):
        scgf(model, Observable("X", occupation=occupation), lam)


def test_a_function_that_fails_beyond_the_domain_is_judged_inside_it():
    def table(x):
        if abs(x) > 20:
            raise ValueError("out of range")
        return x * x / 2

    with pytest.warns(UntrustedWarning, match="trend inside the domain"):
        result = scgf(Diffusion((-20, 20), free_energy=table), "heat", [0.5, 1.5])
    assert result.trusted.tolist() == [True, False]


@pytest.mark.parametrize(
    "question",
    [
        lambda: cumulants(WELL, "heat", 2, lam=1.5),
        lambda: cumulants(WELL, "heat", 2, lam=1.5, time=1),
        lambda: tiltspec.doob(WELL, "heat", 1.5),
        lambda: tiltspec.spectral_gap(WELL, "heat", 1.5),
    ],
)
def test_other_questions_are_untrusted_past_an_edge(question):
    with pytest.warns(UntrustedWarning, match="past the edge"):
        assert not question().trusted.any()


def test_the_square_root_diffusion_with_a_singular_density():
    a, b, s = 0.1, 0.042, 0.045
    functions = {"drift": lambda x: a * (b - x), "diffusion": lambda x: s * x}
    result = scgf(Diffusion((0, 9.3), **functions, ends="reflecting"), "position", -1)
    assert_within(result.g, result.error, a * b * (a - math.sqrt(a * a + 4 * s)) / 2 / s)
    assert result.g == pytest.approx(-0.0156749, abs=1e-7)


@pytest.mark.parametrize("feller", [0.02, 0.5, 1, 30])
def test_the_square_root_diffusion_on_a_half_line(feller):
    model = Diffusion((0, 200), drift=lambda x: feller - x, diffusion=lambda x: x)
    lam = np.array([-10, 0.2])
    result, found = scgf(model, "position", [*lam, 0.26]), cumulants(model, "position", 3)
    assert_within(result.g, result.error, [*feller * (1 - np.sqrt(1 - 4 * lam)) / 2, INF])
    assert_edges(result, 0.25)
    assert_within(found.cumulants, found.error, feller * np.array([1, 2, 12]), 1e-4)
    gap = tiltspec.spectral_gap(model)
    assert_within(gap.gap, gap.error, 1)


@pytest.mark.parametrize("reach", [20, 200])
def test_the_heat_diverges_at_a_finite_time(reach):
    """The two ends of a path are jointly Gaussian, so Ψ is one determinant."""
    model, lam = Diffusion((-reach, reach), free_energy=WELL.free_energy), np.array([-0.7, 1.1])
    lost = -math.expm1(-2 * 0.3)
    result = scgf(model, "heat", [*lam, 1.5], time=0.3)
    assert_within(result.log_psi, result.log_psi_error, [*-np.log(1 - lost * lam**2) / 2, INF])
    assert_edges(result, -(lost**-0.5), lost**-0.5)


def test_the_formula_of_cameron_and_martin():
    result = scgf(Diffusion((-30, 30), drift=0), SQUARE, [-1, 0.7], time=1, initial=0.0)
    assert_within(result.g, result.error, [-math.log(math.cosh(2)) / 2, INF])
    assert_edges(result, math.pi**2 / 16)


def test_a_window_holds_a_start_far_from_the_well():
    model = Diffusion((-200, 200), drift=lambda x: -x)
    result, lost = scgf(model, "position", 1, time=1, initial=25.0), -math.expm1(-1)
    assert_within(result.g, result.error, 25 * lost + 1 - 2 * lost - math.expm1(-2) / 2)


def test_the_edges_of_a_breathing_trap_are_where_a_multiplier_meets_one():
    """Riccati's equation for the left vector exp(ax²) is linear in (u, v), where a = u / v."""

    def half_trace(lam):
        def slope(t, y):
            k, gain = 1 + math.sin(math.pi * t) / 2, lam * math.pi * math.cos(math.pi * t) / 4
            return (np.array([[k, -gain], [4, -k]]) @ y.reshape(2, 2)).ravel()

        end = solve_ivp(slope, (0, 2), np.eye(2).ravel(), "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
        return (end[0] + end[3]) / 2

    breathing = Protocol.sine(1, 0.5, period=2)
    model = Diffusion((-200, 200), free_energy=lambda x, k: k * x * x / 2, protocol=breathing)
    result = scgf(model, "work", [0.3, 3], tol=1e-5)
    assert_within(result.g, result.error, [0.5 - math.acosh(half_trace(0.3)) / 4, INF], 1e-5)
    lower, upper = result.edges
    assert abs(lower.lam + upper.lam + 1) <= lower.error + upper.error < 1e-3
    assert abs(upper.lam - brentq(lambda lam: half_trace(lam) - 1, 0.3, 1.1)) <= upper.error


def test_a_shaken_trap_has_edges_for_heat_and_none_for_work():
    shaken = Protocol.sine(0, 1, period=2 * math.pi)
    model = Diffusion((-200, 200), free_energy=lambda x, c: (x - c) ** 2 / 2, protocol=shaken)
    heat, work = scgf(model, "heat", [0.5, 1.1], tol=1e-4), scgf(model, "work", 1.1, tol=1e-4)
    assert_within(heat.g, heat.error, [-1 / 16, INF], 1e-4)
    assert_within(work.g, work.error, 1.1 * 2.1 / 4, 1e-4)
    assert_edges(heat, -1, 1)
    assert work.edges == ()


def test_edges_are_printed_saved_and_drawn(tmp_path):
    from matplotlib.figure import Figure

    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    result = scgf(WELL, "heat", [0.5, 1.5], derivative=True)
    rate = rate_function(DRAGGED, DRAGGED_HEAT, x=[0, 3])
    assert "g is infinite for λ > 1.0" in str(result)
    assert "straight for x ≥" in str(rate)
    shown = json.loads(to_json(result), parse_constant=refuse)
    assert (shown["g"][1], shown["infinite"]) == (None, [False, True])
    assert shown["edges"][1]["lam"] == pytest.approx(1)
    for name, each in {"g.json": result, "g.csv": result, "I.json": rate}.items():
        tiltspec.save(each, tmp_path / name)
        if name != "g.csv":
            loaded = tiltspec.load(tmp_path / name)
            assert loaded.edges == each.edges
            assert str(loaded) == str(each)
    json.loads((tmp_path / "g.json").read_text(), parse_constant=refuse)
    assert tiltspec.load(tmp_path / "g.json").g[1] == INF
    assert "inf" in (tmp_path / "g.csv").read_text().splitlines()[-1]
    for each in (result, rate):
        axes = tiltspec.plot(each, Figure().subplots())
        assert len(axes.patches) == 1
        assert np.isfinite(axes.get_ylim()).all()


def test_two_observables_that_cancel_in_the_long_run():
    found = tiltspec.joint(DRAGGED, [Observable("Q", occupation=lambda y: -0.3 * y), "position"])
    assert_within(found.covariance, found.covariance_error, np.array([[0.18, -0.6], [-0.6, 2]]))
