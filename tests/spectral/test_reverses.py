"""Transitions that name their reverse."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tiltspec import InputError, Network, Transition, cumulants, doob, read_model, save, scgf


def walker(forward=2.0):
    return Network(
        [
            Transition("s", "s", forward, name="forth", counts={"steps": 1}, reverse="back"),
            Transition("s", "s", 1.0, name="back", counts={"steps": -1}),
        ]
    )


def flow(network):
    return cumulants(network, "entropy-flow", 1).cumulants[0]


def test_two_loops_are_a_biased_walk():
    assert flow(walker()) == pytest.approx(-math.log(2))
    lam = np.array([-0.7, 0.3, 1.0])
    result = scgf(walker(), "entropy-flow", lam)
    assert result.g == pytest.approx(2 * 2.0**-lam + 2.0**lam - 3)
    assert result.notes == ()


def test_loops_that_do_not_say_so_are_told_how():
    with pytest.raises(InputError, match=r"given twice; if one loop undoes the other.*reverse="):
        Network([("s", "s", 2), ("s", "s", 1)])
    apart = Network([Transition(0, 0, 2, channel="a"), Transition(0, 0, 1, channel="b")])
    assert "its own reverse" in cumulants(apart, "entropy-flow", 1).notes[0]
    meant = Network([Transition(0, 0, k, channel=c, reverse=c) for k, c in ((2, "a"), (1, "b"))])
    assert (flow(meant), cumulants(meant, "entropy-flow", 1).notes) == (0, ())


@given(st.lists(st.tuples(st.floats(0.1, 9), st.floats(0.1, 9)), min_size=1, max_size=4), st.data())
def test_named_reverses_act_as_channels_do(pairs, data):
    named, channelled = [], []
    for k, (forth, back) in enumerate(pairs):
        answer = data.draw(st.sampled_from(["", f"f{k}"]))
        named += [
            Transition("a", "b", forth, name=f"f{k}", reverse=f"b{k}"),
            Transition("b", "a", back, name=f"b{k}", reverse=answer),
        ]
        channelled += [
            Transition("a", "b", forth, channel=k),
            Transition("b", "a", back, channel=k),
        ]
    network = Network(data.draw(st.permutations(named)))
    expected = pytest.approx(flow(Network(channelled)), abs=1e-9)
    assert flow(network) == expected
    assert flow(Network(network.transitions)) == expected


@pytest.mark.parametrize(
    ("transitions", "cause"),
    [
        ([("a", "b", "x", "y"), ("a", "b", "y", "")], "no transition b->a has that name"),
        ([("a", "b", "x", "y"), ("b", "a", "y", ""), ("b", "a", "y", "")], "more than one"),
        ([("a", "b", "x", "y"), ("a", "b", "z", "y"), ("b", "a", "y", "")], "y has two reverses"),
        ([("a", "b", "x", True)], "must be a name"),
    ],
)
def test_a_reverse_must_be_one_jump_back(transitions, cause):
    with pytest.raises(InputError, match=cause):
        Network([Transition(a, b, 1, name=name, reverse=r) for a, b, name, r in transitions])


def test_a_jump_whose_reverse_is_taken_is_one_way():
    network = Network(
        [Transition(0, 1, 1, name="x", reverse="1->0"), Transition(0, 1, 2), Transition(1, 0, 1)]
    )
    with pytest.raises(InputError, match="one-way"):
        flow(network)


@pytest.mark.parametrize("name", ["r.json", "r.csv"])
def test_the_pairing_survives_the_doob_transform_and_saving(tmp_path, name):
    loops = [replace(each, source=s, target=s) for s in "st" for each in walker().transitions]
    result = doob(Network([*loops, ("s", "t", 1), ("t", "s", 1)]), "steps", 0.5)
    forth, back = 2 * math.exp(0.5), math.exp(-0.5)
    expected = pytest.approx((forth - back) * math.log(back / forth))
    save(result, tmp_path / name)
    assert flow(result.process) == expected
    assert flow(read_model(tmp_path / name)) == expected


def test_only_a_paired_model_is_stored_differently(tmp_path):
    def stored(network):
        save(cumulants(network, "activity", 1), tmp_path / "r.json", overwrite=True)
        return json.loads((tmp_path / "r.json").read_text())["fields"]["definition"]["model"]

    assert {"pairing", "channel"} & {*stored(Network([(0, 1, 1), (1, 0, 2)]))} == {"channel"}
    assert {"pairing", "channel"} & {*stored(walker())} == {"pairing"}
    assert flow(read_model(tmp_path / "r.json")) == pytest.approx(-math.log(2))
