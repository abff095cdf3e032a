"""How the benchmarks judge, and their references against stored values. Nothing is timed."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import child, harness, lattices, references, report
from benchmarks.rows import Clocked, Cost, Figure, Peer, Race, Reference, trusted
from tests.oracles import REFERENCE

ONE = Reference(1.0, 0.0, "known")
TOLERANCES = {"tol": (1e-1, 1e-2, 1e-4, 1e-6)}


@pytest.fixture(autouse=True)
def _one_thread(monkeypatch):
    """A test process may have no second thread to give."""
    monkeypatch.setattr(harness.numba, "set_num_threads", lambda _: None)


def race(ours=1.0, peer=lambda tol: Clocked(1 + tol, 1 / tol), reference=ONE):
    peers = [Peer("peer", lambda: peer, TOLERANCES, {"tol": 1e-6})]
    return harness.run(
        Race("job", lambda: reference, 1e-3, lambda: lambda: Clocked(ours, 2), peers, 1)
    )


def test_the_peer_is_timed_at_its_loosest_right_setting():
    outcome = race()
    assert not outcome.failures
    assert outcome.rival(1).setting == "tol 0.0001"
    assert outcome.ratio(1) == outcome.ratio(2) == pytest.approx(5000)


@given(st.lists(st.integers(0, 5), min_size=4, max_size=4))
def test_ladders_end_at_the_loosest_corner_from_any_start(rungs):
    a, b, *start = rungs
    peer = Peer("", None, {"x": range(6), "y": range(6)}, dict(zip("xy", start, strict=True)))
    assert harness.loosest(peer, lambda x, y: x >= a and y >= b) == {"x": a, "y": b}


@pytest.mark.parametrize(
    "fault",
    [
        {"ours": 1.01},
        {"ours": math.nan},
        {"peer": lambda tol: 1.01},
        {"peer": lambda tol: 1 / 0},
        {"reference": Reference([1.0, 1.0], 0.0, "more than either side answers")},
        {"reference": Reference(1.0, 1e-3, "too loose to judge")},
    ],
)
def test_a_fault_leaves_no_ratio_and_is_reported(fault):
    outcome = race(**fault)
    assert math.isnan(outcome.ratio(2))
    assert outcome.targets == [("ratio 1", False)]
    assert "FAILED" in report.lines(outcome, "thread", True)
    assert "FAILED" in report.tables([outcome], "thread")
    spread = report.spread([race(), outcome, race()], {"ratio": lambda each: each.ratio(2)})
    assert "| Median | none |" in spread


def test_sides_beside_are_checked_and_shown_but_leave_the_ratio_alone():
    peers = [
        Peer("named", lambda: lambda: Clocked(1.0, 40)),
        Peer("expert", lambda: lambda: Clocked(1.0, 10), beside=True),
    ]
    variants = {"slow": lambda: lambda: Clocked(1.0, 8), "wrong": lambda: lambda: 1.01}
    row = Race("job", lambda: ONE, 1e-3, lambda: lambda: Clocked(1.0, 2), peers, variants=variants)
    outcome = harness.run(row)
    assert outcome.ratio(2) == 20
    assert [failure.split()[0] for failure in outcome.failures] == ["wrong"]
    assert "expert, 1 thread: 10 s" in report.tables([outcome], "thread")
    assert {side.name for side in harness.run(harness.lean(row)).sides} == {"tiltspec", "named"}


def test_a_copy_without_history_has_no_commit(monkeypatch, tmp_path):
    monkeypatch.setattr(child, "ROOT", tmp_path)
    assert not child.has_commit("cca2130")


@pytest.mark.parametrize(("g", "trust"), [(1.01, True), (1.0, False)])
def test_a_cost_needs_a_right_and_trusted_answer(g, trust):
    result = SimpleNamespace(g=g, trusted=[trust], doubts=["a doubt"])
    outcome = harness.run(
        Cost("job", lambda: ONE, 1e-3, lambda: (trusted(result).g, [Figure("s", 1)]))
    )
    assert outcome.failures
    assert not outcome.figures


def test_the_references_agree_with_stored_values_within_their_errors():
    constant, floquet = REFERENCE["asep_constant"][2], REFERENCE["asep_floquet"][1]
    matrix = lattices.matrix(lattices.Exclusion().entropy_flow(constant["lam"][0]), 8)
    for found, value in (
        (references.bracket(matrix), constant["g"][0]),
        (
            references.bisection(matrix.toarray()[None, :16, :16]),
            np.linalg.eigvals(matrix.toarray()[:16, :16]).real.max(),
        ),
        (references.floquet(8, floquet["lam"][1]), floquet["g"][1]),
    ):
        assert found.distance(value) <= found.error + 1e-13 < 1e-10


@pytest.mark.parametrize(
    "terms", [lattices.Exclusion().entropy_flow(0.3), lattices.facilitated(0.2, 0.1, False)]
)
def test_the_plain_dmrg_agrees_with_a_dense_solve(terms):
    g = np.linalg.eigvals(lattices.matrix(terms, 4).toarray()).real.max()
    for found in (references.whole_vector(terms, 4), references.long_chain(terms, 4, 0.5, (4, 4))):
        assert found.distance(g) <= found.error + 1e-13 < 1e-10
