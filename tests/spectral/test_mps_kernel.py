import numpy as np
import pytest

from spectral.solvers.tensor.compiled import blocks
from spectral.solvers.tensor.state import State


def laid_out(matrix, rows=0):
    """With its columns padded, and room for so many more rows."""
    return np.pad(matrix, [(0, rows), (0, -matrix.shape[1] % blocks.LANES)])


@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 5, 3), (12, 6, 16), (13, 24, 20)], ids=str)
def test_a_product_is_numpys(shape):
    rows, inner, columns = shape
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(rows + blocks.ROWS, inner)), rng.normal(size=(inner, columns))
    out = laid_out(np.zeros((rows, columns)), blocks.ROWS)
    for flat, strides in ((a.ravel(), (inner, 1)), (a.T.ravel(), (1, len(a)))):
        blocks.multiply(out.ravel(), flat, *strides, laid_out(b).ravel(), rows, inner, len(out.T))
        assert out[:rows, :columns] == pytest.approx(a[:rows] @ b, abs=1e-13)


@pytest.mark.parametrize("decay", [1, 1e-3, 1e-40, 0])
@pytest.mark.parametrize("shape", [(2, 1), (2, 2), (8, 6), (16, 16), (24, 12), (50, 25)], ids=str)
def test_a_basis_is_orthonormal_and_spans_the_columns_at_any_rank(shape, decay):
    rows, columns = shape
    matrix = np.random.default_rng(0).normal(size=shape) * float(decay) ** np.arange(columns)
    room, mirrors = laid_out(matrix), np.full(matrix.size, np.nan)
    blocks.orthonormalise(room.ravel(), *shape, mirrors, np.empty((rows + 1) * blocks.LANES))
    basis = room[:, :columns]
    assert basis.T @ basis == pytest.approx(np.eye(columns), abs=1e-14)
    assert basis @ np.triu(basis.T @ matrix) == pytest.approx(matrix, abs=1e-14)
    if decay == 1:
        assert np.abs(basis) == pytest.approx(np.abs(np.linalg.qr(matrix)[0]), abs=1e-12)


def whole(state):
    vector = np.ones((1, 1))
    for site in range(len(state.tensors)):
        vector = np.tensordot(vector, state.site(site), 1)
    return vector.squeeze() * np.exp(state.log_norm)


@pytest.mark.parametrize(("length", "bond"), [(2, 2), (5, 4), (9, 16)])
def test_a_sweep_that_truncates_nothing_applies_each_gate_in_turn(length, bond):
    rng = np.random.default_rng(0)
    gates, kind = rng.random((4, 3, 4, 4)), np.arange(length - 1) % 3
    state = State.product(rng.random(length), rng.random(length), bond)
    vector = whole(state)
    for half, layer in enumerate(gates):
        for site in range(length - 1)[:: -1 if half % 2 else 1]:
            gate, pair = layer[kind[site]].reshape(2, 2, 2, 2), (site + 1, site)
            vector = np.moveaxis(np.tensordot(gate, vector, [(2, 3), pair]), (0, 1), pair)
    assert abs(state.apply(gates, kind, False)) < 1e-13
    assert whole(state) == pytest.approx(vector, rel=1e-12)
