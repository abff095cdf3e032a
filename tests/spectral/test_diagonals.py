"""What Network.from_matrix says of a matrix that is not quite a generator."""

import numpy as np
import pytest
from scipy import linalg, sparse

from tiltspec import InputError, InputWarning, Network, load, read_model, save, scgf, stationary


def generator(seed, states=5, decades=2):
    rates = 10 ** np.random.default_rng(seed).uniform(-decades / 2, decades / 2, (states, states))
    np.fill_diagonal(rates, 0)
    return rates - np.diag(rates.sum(axis=1))


def notes(matrix, **options):
    return " ".join(stationary(Network.from_matrix(matrix, **options)).notes)


@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        ([[-10000, 10000], [10000, -10008]], "row 2 is off by 8,.* loss"),
        ([[-10000.0, 10000.0], [10000.0, -9999.0]], "off by 1,.* gain"),
        ([[-3, 1, 2], [1, -3.001, 2], [1, 2, -3]], "off by 0.001,"),
        (sparse.csr_matrix([[-3005.0, 1001, 2003], [1, -3, 2], [1, 2, -3]]), "row 1 is off by 1,"),
        (generator(0) - np.diag([0, 0, 1e-8, 0, 0]), "row 3 is off by 1e-08"),
    ],
)
def test_a_loss_warns_and_is_noted(matrix, words):
    with pytest.warns(InputWarning, match=words) as caught:
        assert "more than its digits explain" in notes(matrix)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("seed", range(20))
def test_rounding_is_silent_and_a_few_times_more_is_not(seed):
    exact = generator(seed)
    significant = np.vectorize(lambda value: float(f"{value:.5g}"))(exact)
    single = exact.astype(np.float32)
    for matrix in (exact, exact.round(4), exact.round(2), significant, single, single * 1.0):
        assert notes(matrix, sources="rows") == ""
    assert notes(single.astype(float)) == ""
    with pytest.warns(InputWarning):
        notes((exact - np.diag([0, 6e-4, 0, 0, 0])).round(4), sources="rows")


def test_a_lone_loss_in_a_large_matrix_is_found():
    diagonal = np.full(20_000, -3.0)
    diagonal[[0, -1, 12_345]] = -1, -2, -3.001
    matrix = sparse.diags([2.0, diagonal, 1.0], [-1, 0, 1], (20_000, 20_000))
    with pytest.warns(InputWarning, match="row 12346"):
        Network.from_matrix(matrix, sources="rows")


@pytest.mark.parametrize("seed", range(10))
def test_a_matrix_logarithm_is_read_with_a_note(seed):
    rates = np.triu(generator(seed, decades=1), 1) * (np.eye(5, k=2) == 0)
    rates[1, 0] = 1
    exact = rates - np.diag(rates.sum(axis=1))
    logarithm = linalg.logm(linalg.expm(0.1 * exact)).real / 0.1
    logarithm[0, 2], logarithm[4, 4] = -1e-17, 2e-16
    network = Network.from_matrix(logarithm)
    assert "taken for rounding" in " ".join(scgf(network, "activity", 0, time=1, initial=0).notes)
    for each in network.transitions:
        assert each.rate == pytest.approx(exact[int(each.source), int(each.target)], abs=1e-12)


def test_a_negative_rate_among_slow_states_is_no_rounding():
    matrix = np.zeros((4, 4))
    matrix[0, 1], matrix[1, 0], matrix[2, 3], matrix[3, 2] = 1e12, 1e12, 1e-3, -1e-3
    with pytest.raises(InputError, match="row 4, column 3 is negative"):
        Network.from_matrix(matrix, sources="rows")


@pytest.mark.parametrize(
    "matrix",
    [
        [[0, 0.25, 0.75], [0.5, 0, 0.5], [0.9, 0.1, 0]],
        [[0, 25, 75], [50, 0, 50], [90, 10, 0]],
        0.33 * (1 - np.eye(4)),
    ],
)
@pytest.mark.parametrize("sources", ["rows", "columns"])
def test_a_stochastic_matrix_may_be_probabilities(matrix, sources):
    assert "may be the probabilities" in notes(matrix, sources=sources)
    assert notes(1.7 * np.array(matrix), sources=sources) == ""


def test_what_an_array_hides_is_refused():
    class Frame(list):
        columns, index = "ba", "ab"

    with pytest.raises(InputError, match="masked"):
        Network.from_matrix(np.ma.masked_greater([[0, 99], [99, 0]], 50))
    with pytest.raises(InputError, match="order of its rows"):
        Network.from_matrix(Frame([[0, 1], [1, 0]]))


def test_notes_survive_saving(tmp_path):
    with pytest.warns(InputWarning):
        result = stationary(Network.from_matrix([[-10000, 10000], [10000, -10008]]))
    save(result, tmp_path / "r.json")
    assert load(tmp_path / "r.json").notes == result.notes != ()
    assert stationary(read_model(tmp_path / "r.json")).notes == result.notes
