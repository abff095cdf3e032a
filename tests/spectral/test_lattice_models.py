"""Writing lattice models: rules, places, observables and their refusals."""

import pickle

import numpy as np
import pytest

import tiltspec
from tiltspec import (
    Chain,
    InputError,
    Jump,
    Lattice,
    Observable,
    TooLargeError,
    cumulants,
    read_model,
    scgf,
    stationary,
    tilted_matrix,
)

HOPS = [Jump("10", "01", 1.0, name="p"), Jump("01", "10", 0.5, name="q")]
LEAP = Jump("10", "01", 1.0, at=[(0, 2)])
BUILT_IN = {
    "glauber": tiltspec.glauber(5, h=0.2),
    "contact": tiltspec.contact(5, h=0.1, ring=True),
    "zero_range": tiltspec.zero_range(3, ring=True, b=1),
    "two_species": tiltspec.two_species(5, n1=1, n2=2),
    "abc": tiltspec.abc(6),
    "kls": tiltspec.kls(6, q=0.3, delta=0.2),
    "wasep": tiltspec.wasep(6),
    "plane_ssep": tiltspec.plane_ssep(2, 3),
    "graph": Lattice(4, HOPS, links=[(0, 1), (1, 2), (2, 0), (2, 3)], particles=2),
}


def dense(model, observable="activity", lam=0.3):
    return tilted_matrix(model, observable, lam).toarray()


def test_site_i_is_digit_i_of_the_index():
    matrix = dense(Chain(3, [Jump("120", "210", 2.0)], levels=3), lam=0)
    assert matrix[2 + 3 * 1, 1 + 3 * 2] == 2
    assert np.count_nonzero(matrix) == 2


def test_wildcards_are_the_rules_that_they_stand_for():
    short = [Jump("**", "-+", lambda sites: int(sites[0]) ** 2), Jump("*1*", "*0*", 0.3)]
    long = [Jump(f"{a}{b}", f"{a - 1}{b + 1}", a * a) for a in (1, 2) for b in (0, 1)]
    long += [Jump(f"{a}1{b}", f"{a}0{b}", 0.3) for a in range(3) for b in range(3)]
    assert np.allclose(*(dense(Chain(4, each, levels=3, ring=True)) for each in (short, long)))


def test_a_plane_is_the_graph_of_its_links():
    along_x = [(3 * y + x, 3 * y + (x + 1) % 3) for y in range(2) for x in range(3)]
    plane = Lattice((3, 2), HOPS, periodic=(True, False), particles=3)
    graph = Lattice(6, HOPS, links=along_x + [(x, x + 3) for x in range(3)], particles=3)
    assert np.allclose(dense(plane), dense(graph))
    assert np.allclose(dense(plane, "cut:0,1,2->3,4,5"), dense(graph, "cut:3,4,5"))


def test_a_current_is_the_same_through_every_cut():
    plane = tiltspec.plane_ssep(3, 2)
    g = [
        scgf(plane, name, 0.4).g[0] for name in ("current", "current:x", "cut:0,3->1,4", "cut:2,5")
    ]
    assert g == pytest.approx([g[0]] * 4, abs=1e-10)
    assert cumulants(plane, "current", 1).cumulants[0] == pytest.approx(2 * 0.5 / 4)


def test_currents_along_each_axis_and_of_each_species():
    torus = Lattice(
        (3, 4),
        [Jump("10", "01", 1, along="x"), Jump("10", "01", 2, along="y")],
        periodic=True,
        particles=5,
    )
    means = [cumulants(torus, f"current:{axis}", 1).cumulants[0] for axis in "xy"]
    assert means == pytest.approx([5 * 7 / 11, 2 * 5 * 7 / 11])
    ring = tiltspec.two_species(7, n1=2, n2=3)
    first, second = (cumulants(ring, f"current:{k}", 1).cumulants[0] for k in (1, 2))
    assert (first, first + second) == pytest.approx((2 * 5 / 6, 5 * 2 / 6))


def test_stationary_states_that_are_known():
    def weights(model):
        found = stationary(model)
        return found.labels, np.log(found.probability / found.probability[0])

    def walls(label):
        return sum(a != b for a, b in zip(label, label[1:] + label[0], strict=True))

    labels, logs = weights(tiltspec.glauber(5, J=0.4, h=0.1, ring=True))
    assert logs == pytest.approx([0.2 * each.count("1") - 0.8 * walls(each) for each in labels])
    labels, logs = weights(tiltspec.kls(7, epsilon=0.6, delta=0.2, q=0.3))
    assert logs == pytest.approx([np.log(4) * (walls(each) - 2) / 2 for each in labels], abs=1e-9)
    assert cumulants(tiltspec.abc(6), "entropy-flow", 1).cumulants[0] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("method", ["arpack", "mps"])
def test_an_energy_on_three_sites_of_a_plain_chain(method):
    chain, labels = tiltspec.east(7), [format(k, "07b")[::-1] for k in range(128)]
    counts = [sum(each[i] + each[i + 2] == "11" for i in range(5)) for each in labels]
    truth = np.linalg.eigvals(dense(chain, lam=0) + 0.2 * np.diag(counts)).real.max()
    result = scgf(chain, "pattern:1*1", 0.2, method=method)
    assert abs(result.g[0] - truth) <= result.error[0] + 1e-13


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Chain(4, [Jump("12", "21", 1, name="swap")]), "swap has the level 2.*levels=3"),
        (lambda: Chain(4, HOPS, levels=11), "at most 10 levels"),
        (lambda: Jump("10000", "00001", 1), "one to four sites"),
        (lambda: Jump("1+", "01", 1), "one to four sites"),
        (lambda: Jump("1*", "**", 1), "changes nothing"),
        (lambda: Chain(4, [Jump("1", "+", 1)]), "can never happen"),
        (lambda: Chain(4, [Jump("1*", "0*", lambda t: t + 1)]), "pattern '10'.*Protocol"),
        (lambda: Chain(4, [Jump("1*", "0*", lambda s: -int(s[1]))]), "pattern 11.*negative"),
        (lambda: Chain(4, [Jump("1*", "0*", 1), Jump("*1", "0*", 1)]), "11->01 is given twice"),
        (lambda: Chain(4, [Jump("**", "-+", 1)], levels=3, particles=[1, 1]), r"level 1, from 11"),
        (lambda: Chain(4, HOPS, levels=3, particles=[1]), "1 numbers for 3 levels"),
        (lambda: Chain(4, HOPS, levels=3, particles=[3, 2]), "5 particles do not fit"),
        (lambda: Chain(3, [Jump("1000", "0001", 1)], ring=True), "4 sites, and a ring has 3"),
        (lambda: Chain(3, [Jump("10", "01", 1, along="y")]), "no such axis"),
        (lambda: Chain(3, [Jump("1", "0", 1, at="top")]), "no top end"),
        (lambda: Chain(3, [Jump("10", "01", 1, at=[(0, 3)])]), "site 3 does not fit"),
        (lambda: Jump("10", "01", 1, at=[(1, 1)]), "2 different sites"),
        (lambda: Lattice(4, HOPS), "shape is two numbers"),
        (lambda: Lattice(3, HOPS, links=[(0, 1), (1, 0)]), "given twice"),
        (lambda: Lattice(3, HOPS, links=[(0, 3)]), "two different sites from 0 to 2"),
        (lambda: Lattice(3, [Jump("110", "011", 1)], links=[(0, 1)]), "needs at"),
        (lambda: Lattice((3, 1), HOPS, periodic=True), "at least 2 sites"),
        (lambda: scgf(Chain(4, [*HOPS, LEAP], ring=True), "current", 1), "along no axis"),
        (lambda: scgf(BUILT_IN["graph"], "current", 1), "no direction"),
        (lambda: scgf(BUILT_IN["plane_ssep"], "current:z", 1), "axis or level"),
        (lambda: scgf(BUILT_IN["plane_ssep"], "cut:0->5", 1), "no hop crosses"),
        (lambda: scgf(BUILT_IN["abc"], "pattern:13", 1), "has the level 3"),
        (lambda: scgf(BUILT_IN["abc"], Observable("E", occupation={"AB": 1}), 1), "patterns such"),
        (lambda: scgf(BUILT_IN["abc"], "activity", 1, time=1, initial="000112"), "2 and 2 part"),
    ],
)
def test_what_cannot_be_meant_names_itself(make, words):
    with pytest.raises(InputError, match=words):
        make()


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (tiltspec.glauber(50), r"1\.13e\+15 configurations of 50 sites, or 4 times fewer.*'mps'"),
        (tiltspec.abc(45), r"5\.35e\+19 configurations of 45 sites.*'cloning'"),
        (tiltspec.plane_ssep(12, 12), r"2\.23e\+43 configurations of 144 sites.*'cloning'"),
    ],
)
def test_a_job_too_large_gives_its_size_and_a_method(model, words):
    with pytest.raises(TooLargeError, match=words):
        scgf(model, "activity", 0.1, method="arpack")


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_saved_result_holds_its_model(name, tmp_path):
    model, energy = BUILT_IN[name], Observable("energy", occupation={"10": 1, "*1": 0.5})
    result = scgf(model, energy, 0.2, out=tmp_path / "g.json")
    assert tiltspec.load(tmp_path / "g.json").definition["observable"]["patterns"]["10"] == 1
    again = read_model(tmp_path / "g.json")
    assert type(again) is type(model)
    assert np.array_equal(dense(again, energy), dense(model, energy))
    assert pickle.loads(pickle.dumps(result)).g == result.g


def test_toml_has_levels_wildcards_and_planes(tmp_path):
    path = tmp_path / "m.toml"
    path.write_text("""
        shape = [2, "w"]
        periodic = [false, true]
        levels = 3
        particles = 4
        parameters = {w = 3, b = 2}
        jumps = [
            {before = "**", after = "-+", rate = "1 + b / n0"},
            {before = "**", after = "+-", rate = "n1", along = "x"},
        ]
    """)
    jumps = [
        Jump("**", "-+", lambda sites: 1 + 2 / int(sites[0])),
        Jump("**", "+-", lambda sites: int(sites[1]), along="x"),
    ]
    plane = Lattice((2, 3), jumps, periodic=(False, True), levels=3, particles=4)
    assert np.array_equal(dense(read_model(path)), dense(plane))
    path.write_text(
        "length = 3\nlevels = 3\nparticles = [1, 1]\nring = true\n"
        '[[jumps]]\nbefore = "12"\nafter = "21"\nrate = 1'
    )
    assert read_model(path).states == 6
    path.write_text("shape = [2, 2]\n" + path.read_text())
    with pytest.raises(InputError, match="length belongs to a chain and shape to a lattice"):
        read_model(path)


def test_a_picture_has_a_colour_for_each_level():
    from matplotlib.figure import Figure

    result = scgf(
        BUILT_IN["abc"], "activity", 0.05, time=1, trajectories=True, seed=1, method="cloning"
    )
    mesh = tiltspec.plot_trajectory(result, Figure().subplots()).collections[0]
    assert len({tuple(each) for each in mesh.to_rgba(mesh.get_array().ravel())}) == 3
