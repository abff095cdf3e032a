import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spectral.kinds.registry import tilt_for
from spectral.numerics.panels import resolve
from spectral.numerics.program import Program, Workspace
from spectral.operators.local.product import ChainOperator
from spectral.solvers.evolution import runge_kutta
from tests import oracles
from tiltspec import InputError, Observable, TooLargeError, asep, tilted_matrix, tilted_operator

lams = st.floats(-2, 2)


@given(oracles.chains(st.integers(1, 6), driven=True), oracles.observables, lams)
def test_the_matrix_is_the_tilted_generator(chain, observable, lam):
    matrix = tilted_matrix(chain, observable, lam, time=0.4).toarray()
    np.testing.assert_allclose(matrix, oracles.generator(chain, observable, lam)(0.4), 1e-12)


@pytest.mark.parametrize("length", [1, 2, 4])
def test_time_in_a_state_tilts_the_diagonal(length):
    weights = np.arange(1.0, length + 1)
    chain = asep(length, depth=0)
    matrix = tilted_matrix(chain, Observable("n", occupation=weights), 0.3).toarray()
    np.testing.assert_allclose(matrix, oracles.generator(chain, weights, 0.3)(), 1e-12)


@pytest.mark.parametrize("length", [1, 2, 5, 6, 7, 11, 12, 13, 14, 16])
@given(data=st.data())
def test_the_kernel_matches_the_matrix(length, data):
    question = (data.draw(oracles.chains(st.just(length))), "entropy-flow", 0.3)
    matrix, operator = tilted_matrix(*question), tilted_operator(*question)
    x = np.random.default_rng(0).normal(size=1 << length)
    np.testing.assert_allclose(operator @ x, matrix @ x, atol=1e-12)
    np.testing.assert_allclose(operator.T @ x, matrix.T @ x, atol=1e-12)


def test_the_kernel_matches_the_matrix_where_it_prefetches():
    question = (asep(21, depth=0), "current", 0.3)
    x = np.random.default_rng(0).normal(size=1 << 21)
    assert np.abs(tilted_operator(*question) @ x - tilted_matrix(*question) @ x).max() < 1e-12


def test_the_operator_takes_any_kind_of_array():
    question = (asep(7, depth=0), "activity", 0.2)
    matrix, operator = tilted_matrix(*question), tilted_operator(*question)
    block = np.random.default_rng(0).normal(size=(128, 3))
    frozen = block[:, 0].copy()
    frozen.flags.writeable = False
    for x in (block, block[:, 1], block[:, 0] + 1j * block[:, 1], np.arange(128), frozen):
        np.testing.assert_allclose(operator @ x, matrix @ x, atol=1e-11)
    with pytest.raises(ValueError, match=r"(?i)dimension"):
        operator @ np.ones(64)


def test_programs_run_alike_on_any_number_of_threads():
    tilt = tilt_for(asep(16), "entropy-flow")
    rows = tilt.coefficients(0.3, np.array([0.0, 1.0, 2.0]))
    program = Program.of([(1, 0, 0), (0, 1, 0), (1, 1, 0)], [(2, 3, 0), (1, 2, 3), (0, 2, 1)], rows)
    x = np.random.default_rng(0).random(1 << 16)
    first, second = (tilt.structure.matrix(row) for row in rows[:2])
    y = 2 * (first @ x) + 3 * x
    expected = 2 * y + (second @ y + 2 * y + 3 * x)
    results = []
    for threads in (1, numba.config.NUMBA_NUM_THREADS):
        numba.set_num_threads(threads)
        operator = ChainOperator(tilt.structure)
        work = operator.workspace(2)
        work.rows[0], work.rows[1] = x, np.nan
        operator.run(program, work)
        results.append(work.rows[1].copy())
    np.testing.assert_allclose(results[0], expected, atol=1e-11)
    assert (results[0] == results[1]).all()


@given(oracles.chains(st.just(14)))
def test_programs_run_in_single_precision(chain):
    tilt = tilt_for(chain, "activity")
    row, operator = tilt.coefficients(0.3, np.zeros(1)), ChainOperator(tilt.structure)
    x, work = np.random.default_rng(0).random(1 << 14), Workspace(2, 1 << 14, np.float32)
    work.rows[:] = x
    operator.run(Program.of((1, 0, 1), (2, 3, 4), row), work)
    matrix = tilt.structure.matrix(row[0])
    miss = np.abs(work.rows[1] - 2 * (matrix @ x) - 7 * x)
    assert (miss <= 1e-6 * (2 * (abs(matrix) @ x) + 7 * x)).all()


@given(oracles.chains(st.integers(1, 6)), oracles.observables, lams)
def test_the_gauge_keeps_the_spectrum_and_the_bounds_hold_it(chain, observable, lam):
    tilt = tilt_for(chain, observable)
    bonds, row = tilt.structure, tilt.coefficients(lam, np.zeros(1))
    gauged = bonds.gauged(bonds.balancing(row[0], True))
    plain, matrix = (b.matrix(row[0]).toarray() for b in (bonds, gauged))
    spectrum, bounds = np.linalg.eigvals(matrix), gauged.bounds(row)
    assert spectrum.real.max() == pytest.approx(oracles.top_eigenvalue(plain), abs=1e-8)
    assert matrix.sum() <= plain.sum() + 1e-6
    assert bounds.floor[0] - 1e-9 <= spectrum.real.min()
    assert spectrum.imag.max() <= gauged.skew(row[0]) + 1e-9
    assert bounds.growth[0] == pytest.approx(matrix.sum(axis=0).max(), abs=1e-10)
    assert bounds.decay[0] == pytest.approx(-matrix.diagonal().min())


def test_panels_find_a_jump_that_was_not_declared():
    def function(times):
        return np.where(times < 0.3, 1.0, 2 + np.sin(times))[:, None]

    panels = resolve(function, np.array([0.0, 1.0]), np.linspace(0, 1, 99), 12, 1e-11)
    assert len(panels.constant) <= 3
    assert panels.edges[1] == pytest.approx(0.3, abs=1e-11)
    assert panels.constant[0]


def test_noise_is_refused_as_too_rough():
    rng = np.random.default_rng(0)
    with pytest.raises(TooLargeError, match="too rough"):
        resolve(lambda t: rng.random((len(t), 1)), np.array([0.0, 1.0]), np.ones(1), 4, 1e-9)


@pytest.mark.parametrize(
    ("scheme", "checked", "order", "estimate", "stable"),
    [
        (runge_kutta.ACCURATE, runge_kutta.CHECKED, 8, 7, runge_kutta.STABLE),
        (runge_kutta.ROUGH, runge_kutta.ROUGH_CHECKED, 4, 4, runge_kutta.ROUGH_STABLE),
    ],
)
def test_schemes_have_their_order_and_are_stable(scheme, checked, order, estimate, stable):
    def run(rate, steps, end, scheme=scheme, read=runge_kutta.STATE):
        w, h = np.ones(runge_kutta.VECTORS, dtype=complex), end / steps
        for step in range(steps):
            for dst, src, aux, a, b, c, fraction in scheme:
                factor = a * h * rate((step + fraction) * h) + b
                w[int(dst)] = factor * w[int(src)] + c * w[int(aux)]
        return w[read]

    errors = [abs(run(np.exp, n, 1.0) - np.exp(np.e - 1)) for n in (7, 14)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.5)
    assert run(np.exp, 3, 1.0, checked) == run(np.exp, 3, 1.0)
    misses = [abs(run(np.exp, 1, h, checked, runge_kutta.MISS)) for h in (0.1, 0.05)]
    assert np.log2(misses[0] / misses[1]) == pytest.approx(estimate, abs=0.5)
    disc = stable / 2 * (np.exp(1j * np.linspace(0, np.pi, 40)) - 1)
    assert max(abs(run(lambda t, z=z: z, 1, 1.0)) for z in disc) <= 1 + 1e-12


def test_operators_refuse_what_they_cannot_do():
    with pytest.raises(InputError, match="give the time"):
        tilted_matrix(asep(4), "current", 0.1)
    with pytest.raises(TooLargeError, match="matrix-free"):
        tilted_matrix(asep(40, depth=0), "current", 0.1)
    with pytest.raises(InputError, match="smaller"):
        tilted_matrix(asep(4, depth=0), "current", 1e4)
