"""Files as other programs write them are read rightly, or are refused for the true reason."""

import json

import pytest

from spectral.models.model import notes_of
from tests.tiltspec.reading import rates, said
from tiltspec import InputError, InputWarning, load, read_model
from tiltspec.cli.entry import run

ROWS = "A,B,2\nB,A,0.5\n"
MATRIX = "-2 2\n0.5 -0.5\n"
RING = "from,to,{}\nA,B,2\nB,C,3\nC,A,5\n"
FLIP = "transitions = [{{from = 1, to = 2, rate = 1, {}}}, {{from = 2, to = 1, rate = 2, {}}}]\n"
EXPORTS = {
    "networkx": ("A B {'weight': 2.0}\nB A {'weight': np.float64(0.5), 'c': 'x, y'}\n", "AB"),
    "networkx, with commas": ("# a graph\n0,1,{'rate': 2}\n\n1,0,{'rate': 0.5} # slow\n", "01"),
    "Cytoscape": ("Source Node,Target Node,Weight\n" + ROWS, "AB"),
    "camel case": ("fromState,toState,transitionRate\n" + ROWS, "AB"),
    "a database": ("source_id,target_id,rateConstant\n" + ROWS, "AB"),
    "a fit": ("origin,destination,rate_error,1/rate\nA,B,1,0.5\nB,A,1,2\n", "AB"),
    "states that sound like a header": ("start end 2\nend start 0.5\n", ("start", "end")),
    "R, write.table": ("from to rate\n1 A B 2\n2 B A 0.5\n", "AB"),
    "R, some rows": ('"from","to","rate"\n"7",1,2,2\n"9",2,1,0.5\n', "12"),
    "R, a table": ("    to\nfrom   A B\n   A 0.0 2\n   B 0.5 0\n", "AB"),
    "R, a sparse matrix": (
        "% rows are sources\n2 x 2 sparse Matrix\n\n[1,] . 2\n[2,] 0.5 .\n",
        "01",
    ),
    "R, at the prompt": ("> Q\n     [,1] [,2]\n[1,] -2 2\n[2,] 0.5 -0.5\n> \n", "12"),
    "pandas, printed": ("   from  to  rate\n0     1   2   2.0\n1     2   1   0.5\n", "12"),
    "pandas, a pivot": ("from  B    A\nto\nA   0.5  0.0\nB   0.0  2.0\n", "AB"),
    "Markdown": ("|   | A | B |\n|:--|--:|--:|\n| A | -2 | 2 |\n| B | 0.5 | -0.5 |\n", "AB"),
    "NumPy": ("array([[-2. ,  2. ],\n       [ 0.5, -0.5]], dtype=float32)\n", "01"),
    "MATLAB": ("Q = [-2, 2; ...\n 0.5, -0.5];\n", "01"),
}


@pytest.mark.parametrize(("content", "labels"), EXPORTS.values(), ids=EXPORTS)
def test_an_export_is_read(read, content, labels):
    first, second = labels
    assert rates(read(content)) == {first + second: 2, second + first: 0.5}


@pytest.mark.parametrize(
    "content",
    [
        "Q =\n\n   1.0e+03 *\n\n" + MATRIX,
        "Q = 2×2\n10³ ×\n" + MATRIX,
        "Q = 1.0e+03 *\n" + MATRIX,
        "Q =\n Common scale factor is 1000\n" + MATRIX,
        "Q = 1e3 * [\n" + MATRIX + "];\n",
        "Q = [\n" + MATRIX + "] / 60;\n",
        "Q = 10.^[\n0 1\n1 0\n]\n",
        "Q = exp([0 1; 1 0])\n",
        "Q = [0 1; 2 0]';\n",
    ],
)
def test_arithmetic_around_a_matrix_is_not_passed_over(read, content):
    with pytest.raises(InputError, match=r"line \d is a common factor, or other arithmetic"):
        read(content)


@pytest.mark.parametrize(
    ("content", "name", "cause"),
    [
        ('<?xml version="1.0"?>\n<graphml>\n</graphml>\n', "m.xml", "GraphML"),
        ("graph [\n  directed 1\n]\n", "m.gml", "GML"),
        ("digraph {\n 0 -> 1;\n}\n", "m.dot", "DOT"),
        ("*Vertices 2\n*Arcs\n1 2 2\n2 1 0.5\n", "m.net", "Pajek"),
        ("1 2 2\n2 1 1\n2 3 3\n3 1 2\n3 2 1\n", "m.sif", "SIF file has no rates"),
        ("@type: CTMC\n@nr_states\n2\n@model\nstate 0 !2\n", "m.drn", "DRN"),
        ("MATLAB 5.0 MAT-file\0\1", "m.mat", "MAT-file"),
        ("   (2,1)  0.5\n   (1,2)  2\n", "m.txt", "printed sparse matrix"),
        ("SUID,shared name,weight\n7,A (pp) B,2\n", "m.csv", "leaves the two ends out"),
        ("3 2\n0 1 2 a\n1 2 1 b\n", "m.txt", "name in .tra"),
        ("3 3 4\n1 2 2\n2 3 1\n3 1 1\n2 1 1\n", "m.txt", "line 1 may give the sizes"),
        ("from to rate\n1 1 2 2\n2 2 1 5\n", "m.txt", "if the first cell numbers the rows"),
        ("from,to,rate\n1,2,0,5\n2,1,2,5\n", "m.csv", "a decimal comma"),
        ("from,to,rate\n" + ROWS + "#REF!,A,3\n", "m.csv", "line 4 .* error #REF!"),
        ("A B {}\nB A {}\n", "m.txt", "no attribute named rate or weight"),
        ("A B {'weight': 2}\n\nB A {}\n", "m.txt", "line 3: weight is missing"),
        ("A B {'weight': 2}\nB A {'weight': f(1)}\n", "m.txt", "line 2 is not two states"),
        (RING.format("rate_ms"), "m.csv", "it has 'rate_ms'"),
        (RING.format("weight (distance)"), "m.csv", "not understood"),
        (RING.format("rate (logged)"), "m.csv", "which logarithm"),
        ("[[transition]]\nfrom = 1\nto = 2\nrate = 1\n", "m.toml", "no 'transition'"),
        ("transitions = [{from = 1, to = 2, rate = 'True'}]", "m.toml", "not arithmetic"),
        (FLIP.format("name = 'a'", "name = 'b'").replace("1", "1.0", 1), "m.toml", "one state"),
    ],
)
def test_a_refusal_names_the_true_cause(read, content, name, cause):
    with pytest.raises(InputError, match=cause):
        read(content, name)


@pytest.mark.parametrize(
    ("remark", "jumps"),
    [("directed: false", 6), ("undirected = 1", 6), ("undirected = 0", 3), ("directed: yes", 3)],
)
def test_a_setting_in_a_comment(read, remark, jumps):
    assert len(rates(read(f"# {remark}\n" + RING.format("rate")))) == jumps


def test_a_header_may_call_the_links_undirected(read):
    assert len(rates(read(RING.format("weight (undirected)")))) == 6


@pytest.mark.parametrize(
    ("content", "name", "words"),
    [
        ("All rates times 1000\n" + MATRIX, "m.txt", "not acted on"),
        ("rate (10^3/s),A,B\nA,-2,2\nB,1,-1\n", "m.csv", "not acted on"),
        ("Source,Target,Weight,k_fit\nA,B,1,2\nB,A,1,3\n", "m.csv", "'Weight' alone"),
        (RING.format("rate (reverse)"), "m.csv", "as they stand"),
        ("ctmc\n1 2 2\n2 1 0.5\n", "m.tra", "a state 0 with no transitions"),
    ],
)
def test_what_may_be_meant_otherwise_warns(read, content, name, words):
    with pytest.warns(InputWarning, match=words):
        read(content, name)


@pytest.mark.parametrize(
    ("content", "name", "words"),
    [
        (RING.format("weight"), "m.csv", "no row has a row back"),
        ("from,to,rate,is_log\nA,B,2,1\nB,A,5,1\n", "m.csv", "only count as observables"),
        (FLIP.format("counts.steps = 1", "counts.step = -1"), "m.toml", "two observables"),
        (FLIP.format("counts.channel = 1", "name = 'b'"), "m.toml", "among the counts"),
    ],
)
def test_what_is_read_as_it_stands_is_noted(read, content, name, words):
    assert words in said(read(content, name))


@pytest.mark.parametrize(
    "command", ["stationary", "gap", "cumulants", "scgf --lam 0.5", "doob --lam 0.5"]
)
def test_a_note_reaches_every_output(tmp_path, capsys, command):
    (path := tmp_path / "m.csv").write_text("from,to,log10(rate)\nA,B,0\nB,A,1\n")
    (note,) = notes_of(read_model(path))
    verb, *options = command.split()

    def printed(*more):
        assert run([verb, str(path), *options, *more]) == 0
        return capsys.readouterr().out

    assert note in printed("--out", str(saved := tmp_path / "r.json"))
    assert note in json.loads(printed("--json"))["notes"]
    assert note in load(saved).notes
    assert note in notes_of(read_model(saved))
