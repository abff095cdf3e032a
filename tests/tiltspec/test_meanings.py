"""Nothing in a file is dropped or reinterpreted in silence: it is read, noted or refused."""

import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import io as scipy_io
from scipy import sparse

from spectral.models.model import notes_of
from tests.tiltspec.reading import rates, said
from tiltspec import InputError, InputWarning, cumulants, read_model, stationary
from tiltspec.cli.entry import run

PLAIN = "from,to,rate\nA,B,2\nB,A,5\n"
RING = "Source,Target,{},Weight\nA,B,{},2\nB,C,{},3\nC,A,{},5\n"
LOOPS = "from,to,rate,name,reverse\ns,s,2,{0},{1}\ns,s,1,{1},\n"
ACTIONS = "# Transitions (CTMC)\n2 4\n0 1 1 {}\n0 1 3 {}\n1 0 2 {}\n1 0 1 {}\n"
MARKET = "%%MatrixMarket matrix coordinate {} general\n"
FLIP = "transitions = [{from = 1, to = 2, rate = 1}, {from = 2, to = 1, rate = 2}]\n"


def flow(network):
    return cumulants(network, "entropy-flow", 1).cumulants[0]


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("rate (log10)|log10(rate)|log10_rate|Rate [log 10]|rate_log10|log₁₀ k|lg k", (1e2, 1e5)),
        ("log10(k / s^-1)|rate (log10 1/s)|rate (log base 10)|weight (log10, Hz)", (1e2, 1e5)),
        ("rate (ln)|ln(k)|lnk|ln_rate|rate (natural log)|log_e(rate)", (math.e**2, math.e**5)),
        ("log2(rate)", (4, 32)),
        ("-log10(k)|log10(1/rate)|rate (-log10)", (1e-2, 1e-5)),
        ("1/rate|1/k (ms)|inverse rate|rate^-1|weight (1/rate)|rate (inverse)", (0.5, 0.2)),
        ("rate (10^3/s)|k / 10³ s⁻¹|rate [1e3 1/s]|rate (1000/s)|rate (in 1e3 Hz)", (2e3, 5e3)),
        ("rate (%/year)|rate (10^-2 s^-1)|rate (0.01/min)|rate (% per day)", (0.02, 0.05)),
    ],
)
def test_a_header_that_says_what_the_numbers_are(read, names, expected):
    for name in names.split("|"):
        network = read(PLAIN.replace("rate", f'"{name}"'))
        assert list(rates(network).values()) == pytest.approx(expected), name
        assert "was read as the rate" in said(network)


def test_a_logarithm_in_the_header(read):
    for content in (PLAIN, PLAIN.replace(",", " "), "# " + PLAIN.replace(",", "\t")):
        result = stationary(read(content.replace("rate", "rate (log10)")))
        assert result.probability == pytest.approx([1000 / 1001, 1 / 1001])
        assert "10^x" in result.notes[0]


def test_a_unit_of_time_changes_nothing(read):
    names = "rate (1/s)|k [s^-1]|rate/s|Rate (s⁻¹)|k (ms-1)|rate (Hz)|rate [kHz]|rate (per min)"
    names += "|rate_per_s|rate (1/µs)|rate (a.u.)|k (/h)|rate (inverse seconds)|rate (1/lifetime)"
    names += "|rate (probability per second)|rate constant (s**-1)|rate (-)|k / s^{-1}"
    for name in names.split("|"):
        network = read(PLAIN.replace("rate", name))
        assert (rates(network), said(network)) == ({"AB": 2, "BA": 5}, ""), name


def test_other_words_in_a_header_are_noted(read):
    for name in (
        "rate (fitted)",
        "k (exp)",
        "rate (300 K)",
        "k (1/(M s))",
        "rate (per 1000 years)",
    ):
        network = read(PLAIN.replace("rate", name))
        assert rates(network) == {"AB": 2, "BA": 5}
        assert repr(name) in said(network)
    for name in ("rate (ms)", "rate (low barrier)", "k (10^6 M^-1 s^-1)"):
        with pytest.warns(InputWarning, match="as they stand"):
            read(PLAIN.replace("rate", name))


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ("rate (log)|log(rate)|log_k|rate (log scale)", "which logarithm"),
        ("lifetime|tau (s)|weight (mean time)|rate (half-life)|dwell time", "holds times"),
        ("probability|rate (prob)|transition probability", "holds probabilities"),
        ("rate (x1000)|rate (×10^-3)|rate/1000|rate*1e3|1000*rate|rate (1e-3)", "either way"),
        ("rate (%)|rate %|rate (thousands)|rate (×10³ s⁻¹)|rate (10^3)|rate/60", "either way"),
        ("weight (kT)|rate (dB)|rate (sqrt)|weight (kJ/mol)|rate (ln ratio)", "not understood"),
        ("value|kf", "no column of rates"),
    ],
)
def test_a_header_that_is_ambiguous_is_refused(read, names, cause):
    for name in names.split("|"):
        with pytest.raises(InputError, match=f"line 1.*{cause}"):
            read(PLAIN.replace("rate", name))


@pytest.mark.parametrize(
    ("title", "both", "one"),
    [
        ("Type", "Undirected", "Directed"),
        ("direction", "both", "forward"),
        ("arrow", "<->", "->"),
        ("remark", "bidirectional", "one-way"),
        ("directed", "FALSE", "TRUE"),
        ("is_directed", "0", "1"),
        ("symmetric", "yes", ""),
    ],
)
def test_rows_that_hold_both_ways(read, title, both, one):
    network = read(RING.format(title, both, both, both))
    assert stationary(network).probability == pytest.approx([1 / 3] * 3)
    assert "each undirected row (3)" in said(network)
    assert rates(read(RING.format(title, one, both, one))) == {"AB": 2, "BC": 3, "CB": 3, "CA": 5}
    directed = read(RING.format(title, one, one, one))
    assert (rates(directed), said(directed)) == ({"AB": 2, "BC": 3, "CA": 5}, "")


def test_an_undirected_link_that_is_listed_twice_is_not_doubled(read):
    content = "from,to,rate,type\nA,B,2,undirected\nB,A,2,undirected\n"
    assert rates(read(content)) == {"AB": 2, "BA": 2}
    assert rates(read("# Undirected graph: x.txt\nA B 2\n")) == {"AB": 2, "BA": 2}


def test_a_column_of_units(read):
    network = read("from,to,rate,unit\nA,B,2,1/ms\nB,A,30,min^-1\nA,C,4,kHz\n")
    assert rates(network) == pytest.approx({"AB": 2000, "BA": 0.5, "AC": 4000})
    assert "converted" in said(network)
    assert rates(read("from,to,rate,units\nA,B,2,1/ms\nB,A,5,1/ms\n")) == {"AB": 2, "BA": 5}
    assert rates(read("from,to,rate,scale\nA,B,2,log10\nB,A,5,linear\n")) == {"AB": 100, "BA": 5}


@pytest.mark.parametrize(
    ("content", "name", "words"),
    [
        ("from,to,rate,enabled\nA,B,2,no\nB,A,5,yes\n", "m.csv", "'enabled' was not used"),
        ("from,to,rate,type\nA,B,2,bind\nB,A,5,mixed\n", "m.csv", "'type' was not used"),
        ("from,,to,rate\nA,7,B,2\nB,8,A,5\n", "m.csv", "number 2 was not used"),
        ("from,to,rate,multiplicity\nA,B,2,3\nB,A,5,1\n", "m.csv", "only count as observables"),
        ("from,to,rate,k_off\nA,B,2,5\nB,A,5,2\n", "m.csv", "only count as observables"),
        ("from,to,rate,activity\nA,B,2,3\nB,A,5,1\n", "m.csv", "not the built-in one"),
        (PLAIN + "A,A,2\n", "m.csv", "line 4 leads from a state to itself"),
        (PLAIN + "A,C,-1e-17\n", "m.csv", "on line 4 is -1e-17.* rounding"),
        ("# converted from log10 by hand\n" + PLAIN, "m.csv", "line 1 says 'converted"),
        ("from,to,weight\nA,B,0.3\nA,C,0.7\nB,A,1\nC,A,1\n", "m.csv", "may be the probabilities"),
        ("-1,1,-1e-17\n0.5,-3.5,3\n5,0,-5\n", "m.csv", "row 1, column 3 is -1e-17"),
        ("-62,31,30\n1,-3,2\n4,5,-9\n", "m.csv", "row 1 is off by 1, .* taken for rounding"),
        (",p,q\na,-1,1\nb,2,-2\n", "m.csv", "not those of its rows"),
        ("from\\to,a,b\na,0,1\nb,2,0\n", "m.csv", "rows were taken as the sources"),
        ("2 3\n0 0 0.5\n0 1 0.5\n1 0 1\n", "m.tra", "may be the probabilities"),
        ("2 2\n0 1 2 activity\n1 0 3\n", "m.tra", "not the built-in one"),
        (MARKET.format("real") + "2 2 3\n1 2 1\n1 2 1\n2 1 2\n", "m.mtx", "lines 3 and 4 .* added"),
        (FLIP + "parameters = { kT = 2 }", "m.toml", "no formula uses kT"),
    ],
)
def test_what_is_set_aside_is_noted(read, content, name, words):
    assert re.search(words, said(read(content, name)))


def test_a_setting_that_slipped_among_the_parameters(read):
    content = "length = 4\njumps = [{before = '10', after = '01', rate = 1}]\n"
    with pytest.warns(InputWarning, match="above the first table"):
        assert read(content + "[parameters]\nparticles = 2", "m.toml").particles is None


@pytest.mark.parametrize(
    ("content", "name", "words"),
    [
        ("-10000,10000\n10000,-10008\n", "m.csv", "row 2 is off by 8"),
        ("-1999.000 333.000 1665.000\n1 -3 2\n1 2 -3\n", "m.txt", "row 1 is off by 1,"),
        (PLAIN + "B,B,-5.004\n", "m.csv", "line 4 is off by 0.004"),
        (MARKET.format("real") + "2 2 4\n1 1 -1e4\n1 2 1e4\n2 1 1e4\n2 2 -10008", "m.mtx", "by 8"),
        ("# rows are sources\n-1 2\n1 -2\n", "m.txt", "the file says rows"),
        ("from,to,rate\nA,B,2 # undirected\nB,C,3\n", "m.csv", "line 2 .* one way only"),
        ("# symmetric matrix\n-1 1\n0 0\n", "m.txt", "line 1 .* one way only"),
        ("# transition probabilities\n" + PLAIN, "m.csv", "not acted on"),
        (PLAIN + "# all rates multiplied by 1000\n", "m.csv", "line 4 says"),
    ],
)
def test_what_may_change_the_model_warns(read, content, name, words):
    with pytest.warns(InputWarning, match=words) as caught:
        network = read(content, name)
    assert str(caught[0].message) in notes_of(network)
    assert caught[0].filename == read.__code__.co_filename


def test_the_command_shows_the_warning_and_the_note(tmp_path, capsys):
    (tmp_path / "m.csv").write_text("-10000,10000\n10000,-10008\n")
    assert run(["scgf", str(tmp_path / "m.csv"), "--observable", "activity", "--lam", "0"]) == 0
    out, err = capsys.readouterr()
    assert "off by 8" in out
    assert err.count("tiltspec: warning: the diagonal") == 1


@given(st.integers(0, 10**6), st.sampled_from(["%.2f", "%.4f", "%.3g", "%g", "%.3e", "%.18e"]))
def test_a_printed_generator_is_read_with_no_remark(tmp_path_factory, seed, form):
    matrix = 10 ** np.random.default_rng(seed).uniform(0, 3, (5, 5))
    np.fill_diagonal(matrix, 0)
    matrix[0, 1] = 1.25
    path = tmp_path_factory.mktemp("printed") / "m.txt"
    np.savetxt(path, matrix - np.diag(matrix.sum(axis=1)), form)
    assert notes_of(read_model(path, sources="rows")) == ()


@pytest.mark.parametrize(
    ("content", "name", "cause"),
    [
        (
            RING.format("Type", "Undirected", "Mixed", "Directed"),
            "m.csv",
            "line 3: Type is 'Mixed'",
        ),
        (RING.format("Type", "Undirected", "", "Directed"), "m.csv", "line 3: Type is ''"),
        (RING.format("arrow", "->", "<-", "->"), "m.csv", "line 3: arrow is '<-'"),
        (RING.format("reversible", "no", "yes", "no"), "m.csv", "line 3 is reversible"),
        ("from,to,rate,type\nA,B,2,undirected\nB,A,3,undirected\n", "m.csv", "line 2 .* line 3"),
        ("from,to,rate,k_off\nA,B,2,0.5\n", "m.csv", "each reverse transition a row"),
        ("from,to,rate,reverse\nA,B,2,3\n", "m.csv", "each reverse transition a row"),
        ("from,to,rate,unit\nA,B,2,1/s\nB,A,5,1/(M s)\n", "m.csv", "line 3: .* one unit"),
        ("from,to,rate,unit\nA,B,2,%\nB,A,5,%\n", "m.csv", "line 2: .* either way"),
        ("from,to,rate\nA,B,2 %\nB,A,5 %\n", "m.csv", "line 2: rate is '2 %'"),
        ("from,to,log10(k)\nA,B,2\nB,A,-400\n", "m.csv", "line 3: -400 .* too small"),
        ("from,to,1/k\nA,B,0\n", "m.csv", "line 2: 0 .* too large"),
        ("from,to,rate\ns,s,2\ns,s,1\n", "m.csv", "lines 2 and 3 .* as its reverse"),
        ("from;to;rate\n1;1.000;2\n1.000;1;3\n", "m.csv", "line 2: is the state 1.000"),
        (LOOPS.format("a", "b") + "s,s,3,c,d\n", "m.csv", "line 4: the reverse of c"),
        ("# rates are log10\n" + PLAIN, "m.csv", "line 1 says .* log10\\(rate\\)"),
        ("Mean lifetimes\n0 1\n1 0\n", "m.txt", "line 1 says"),
        ("ln k,a,b\na,0,1\nb,1,0\n", "m.csv", "line 1 says 'ln k'"),
        ("# to from value\n0 1 2.5\n1 0 3.5\n", "m.txt", "no column of rates"),
        ("# row col value\n0 1 2.5\n1 2 3.5\n2 0 1\n1 0 1\n0 2 1\n", "m.txt", "another order"),
        ("a b\nb a 2\nb c 1\nc a 1\n", "m.txt", "line 1 starts with a state"),
        ("a b 1\nb a\nb c 1\nc a 1\n", "m.txt", "line 2 has 2 cells"),
        ("from,to,k1,k-1\nA,B,2,3\n", "m.csv", "each reverse transition a row"),
        ("# the rate from j to i\na b 1\nb a 2\n", "m.txt", "another order"),
        ("5 1 2\n3 4 1\n2 2 7\n", "m.txt", "sums to"),
        ("0 1 0\n0 0 1\n1 0 0\n", "m.txt", "both ways"),
        ("0.1 0.2 3\n" * 2 + "0.3 0.1 1\n" * 3, "m.txt", "both give|no states"),
        ("dtmc\n0 1 1\n1 0 1\n", "m.tra", "line 1: .* DTMC"),
        ("0 1 0.5\n1 0 1\n", "m.tra", "line 1 is a transition"),
        ("ctmc\n0 0 1 1\n", "m.tra", "line 2 has four numbers"),
        ("STATES 2\nTRANSITIONS 2\n0 1 2\n1 0 1\n", "m.tra", "line 3: '0' is not an index from 1"),
        ("STATES 2\nTRANSITIONS 3\n1 2 2\n2 1 1\n", "m.tra", "announces 3 entries, and 2"),
        (MARKET.format("pattern") + "2 2 1\n1 2\n", "m.mtx", "a pattern has no rates"),
        ("transitions = [{from = [1, 2], to = 3, rate = 1}]", "m.toml", "from must be one name"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_line(read, content, name, cause):
    with pytest.raises(InputError, match=cause):
        read(content, name)


@pytest.mark.parametrize(
    ("content", "name", "labels"),
    [
        ("ctmc\n0 1 2\n1 0 0.5\n", "m.tra", "0|1"),
        ("ctmc\n0 1 2\n1 0 0.5\n", "m.txt", "0|1"),
        ("STATES 2\nTRANSITIONS 2\n1 2 2\n2 1 0.5\n", "m.tra", "1|2"),
        ("        State 1 State 2\nState 1 -2.0 2.0\nState 2 0.5 -0.5\n", "m", "State 1|State 2"),
        ("x a a b c\na -2 2\na b c 0.5 -0.5\n", "m", "a|a b c"),
        ("     shut  half open\nhalf open 2 -2\nshut -0.5 0.5\n", "m", "half open|shut"),
        ("     [,1] [,2]\nState 1 -2 2\nState 2 0.5 -0.5\n", "m", "State 1|State 2"),
        ('"S 1" "S 2"\n"S 1" -2 2\n"S 2" 0.5 -0.5\n', "m", "S 1|S 2"),
        (",to b,to a\nfrom a,2,0\nfrom b,0,0.5\n", "m", "a|b"),
        ("# rate from i to j\n-2 2\n0.5 -0.5\n", "m", "0|1"),
        ("0 1 2.0\n1 0 0.5\n", "m", "0|1"),
        ("sep=;\nMy rates\non;off;2\noff;on;0,5\n", "m", "on|off"),
        ("My rates,,\n,a,b\na,-2,2\nb,0.5,-0.5\n", "m", "a|b"),
        ("# from rate to\n0 2 1\n1 0.5 0\n", "m", "0|1"),
        ("start,end\n-2,2\n0.5,-0.5\n", "m", "start|end"),
        ('"-2 2"\n"0.5 -0.5"\n', "m", "0|1"),
        ("on,off,2\noff,on,0.5\n", "m", "on|off"),
        ("1.0e+00\t2.0e+00\t2.0e+00\n2.0e+00\t1.0e+00\t5.0e-01\n", "m", "1|2"),
    ],
)
def test_what_other_programs_write(read, content, name, labels):
    network = read(content, name)
    assert "|".join(network.labels) == labels
    assert stationary(network).probability == pytest.approx([0.2, 0.8])


def test_an_edge_list_with_no_header(read):
    network = read("0 1 2.0\n1 2 3.0\n2 0 5.0\n1 0 0.5\n")
    assert rates(network) == {"01": 2, "12": 3, "20": 5, "10": 0.5}
    assert "no header" in said(network)
    assert rates(read("0 1 2\n1 2 3\n2 0 5\n")) == {"01": 2, "12": 3, "20": 5}
    assert rates(read("0 1 2\n1 0 3\n2 3 0\n"))["12"] == 3  # A symmetric matrix stays one.


@pytest.mark.parametrize("dtype", [np.uint8, np.uint32, np.uint64, np.int32, np.float32])
@pytest.mark.parametrize("make", [np.array, sparse.coo_matrix])
def test_the_fields_that_scipy_writes(tmp_path, dtype, make):
    scipy_io.mmwrite(tmp_path / "m.mtx", make(np.array([[0, 2], [7, 0]], dtype)))
    assert rates(read_model(tmp_path / "m.mtx", sources="rows")) == {"01": 2, "10": 7}


def test_arrays_that_are_left_out_are_noted(tmp_path):
    with (tmp_path / "m.npy").open("wb") as file:
        np.save(file, [[0, 2], [2, 0]])
        np.save(file, [1])
    np.savez(tmp_path / "m.npz", log_rates=[[0, 2], [2, 0]])
    assert "first array" in said(read_model(tmp_path / "m.npy"))
    assert "'log_rates'" in said(read_model(tmp_path / "m.npz"))


def test_a_file_names_the_reverse_of_a_loop(read):
    toml = "transitions = [{from = 0, to = 0, rate = 2, reverse = 'b'},"
    toml += "{from = 0, to = 0, rate = 1, name = 'b'}]"
    for network in (
        read(LOOPS.format("forth", "back")),
        read(LOOPS.format(7, 8)),
        read("from to rate channel reverse\ns s 2 a b\ns s 1 b\n"),
        read(toml, "m.toml"),
        read("1 2\n0 0 2 step_fwd\n0 0 1 step_bwd\n", "m.tra"),
        read("1 2\n0 0 2 x\n0 0 1 y\n", "m.tra", reverse="x:y"),
    ):
        assert flow(network) == pytest.approx(-math.log(2))
    assert "its own reverse" in said(read("1 2\n0 0 2 x\n0 0 1 y\n", "m.tra"))


@pytest.mark.parametrize(
    ("actions", "option"),
    [
        (("bind", "leak", "unbind", "leak"), {}),
        (("x", "leak", "y", "leak"), {}),
        (("bind", "leftIn", "unbind", "leftOut"), {}),
        (("r1", "r2", "r1_rev", "r2_rev"), {}),
        (("bind", "", "unbind", ""), {}),
        (("p", "q", "r", "s"), {"reverse": "p:r"}),
        (("p", "q", "q", "p"), {"reverse": "p:q"}),
    ],
)
def test_actions_are_paired_with_a_note(read, actions, option):
    network = read(ACTIONS.format(*actions), "m.tra", **option)
    first, second = 3 / 7, 4 / 7
    expected = (first - 2 * second) * math.log(2) + (3 * first - second) * math.log(1 / 3)
    assert flow(network) == pytest.approx(expected)
    assert "each other's reverse" in said(network) or option
    assert cumulants(network, "count:0->1", 1).cumulants == pytest.approx(4 * first)


def test_actions_that_nothing_pairs_stay_one_way(read):
    network = read(ACTIONS.format(*"pqrs"), "m.tra")
    assert "reverse=ACTION:ACTION" in said(network)
    with pytest.raises(InputError, match="one-way"):
        flow(network)


def test_a_refused_file_warns_of_nothing(read):
    with pytest.raises(InputError):  # A warning would be raised in its place.
        read("from,to,rate (ms)\nA,B,x\n")
