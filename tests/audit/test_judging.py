"""The audit catches faults that are planted in the product."""

import json
import math
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest
from click.testing import CliRunner

import tiltspec
from tests.audit import report, runner
from tests.audit.__main__ import main
from tests.audit.coverage import shortfalls
from tests.audit.oracles.precision import digits
from tests.audit.verdicts import Claim, verdict_on

CALL = "chains/0/0"


def outcome(value, error, truth, trusted=True):
    return verdict_on([Claim("x", value, error, trusted, lambda: [truth()])], (20, 30))


@pytest.mark.parametrize(
    ("value", "error", "truth", "expected"),
    [
        (1.0, 0.1, "1.09", "right"),
        (1.0, 0.1, "1.11", "wrong"),
        (0.1, 0.0, "0.1", "right"),
        (1e-60, 1e-70, "0", "wrong"),
        (math.nan, 1.0, "1", "wrong"),
        (1.0, math.nan, "1", "wrong"),
        (0.0, 1e-12, "inf", "wrong"),
        (math.inf, 0.0, "inf", "right"),
        (math.inf, 0.0, "1", "wrong"),
        (0.5, 0.1, "nan", "wrong"),
    ],
)
def test_a_value_is_held_to_its_error(value, error, truth, expected):
    assert outcome(value, error, lambda: Decimal(truth))["outcome"] == expected


def test_a_rough_oracle_decides_nothing():
    assert outcome(1.0, 1e-3, lambda: 1 + Decimal(digits()) / 1000)["outcome"] == "undecided"


@pytest.mark.parametrize(("value", "within"), [(1.05, True), (2.0, False)])
def test_a_flagged_value_is_still_compared(value, within):
    found = outcome(value, 0.1, lambda: 1, trusted=False)
    assert (found["outcome"], found["within"]) == ("flagged", within)


def shifted(result):
    return replace(result, slope=result.slope + 3 * result.slope_error)


def flagged(result):
    return replace(result, trusted=np.array([False]))


def refusing(result):
    raise tiltspec.ConvergenceError("no", "none")


def crashing(result):
    raise ZeroDivisionError


def spinning(result):
    while True:
        pass


def plant(monkeypatch, fault):
    honest = tiltspec.scgf
    monkeypatch.setattr(tiltspec, "scgf", lambda *args, **options: fault(honest(*args, **options)))


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        (lambda result: result, "right"),
        (shifted, "wrong"),
        (flagged, "flagged"),
        (refusing, "refused"),
        (crashing, "wrong"),
        (spinning, "slow"),
    ],
)
def test_planted_faults(monkeypatch, fault, expected):
    plant(monkeypatch, fault)
    assert runner.run_one(CALL, 0.1 if fault is spinning else 60)["outcome"] == expected


def sampled(scores):
    return [{"question": "cloning", "scores": [("g", abs(score), 11)]} for score in scores]


def test_coverage_tells_honest_errors_from_small_ones():
    scores = np.random.default_rng(0).standard_t(11, 200)
    assert not shortfalls(sampled(scores))
    assert shortfalls(sampled(1.6 * scores))
    assert shortfalls(sampled([*scores, 50]))


def test_a_plan_keeps_its_calls_when_it_grows_or_loses_families():
    assert runner.plan(500, 3)[:100] == runner.plan(100, 3)
    assert runner.plan(2, 3, ["wide"]) == ["wide/3/0", "wide/3/1"]


def test_two_runs_are_compared(monkeypatch, tmp_path):
    def audit(*arguments):
        return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)

    before, after = tmp_path / "before", tmp_path / "after"
    assert audit("--family", "chains", "--calls", 1, "--out", before).exit_code == 0
    plant(monkeypatch, shifted)
    assert audit("--replay", CALL, "--out", after).exit_code == 1
    changes = audit("--compare", before, after).output
    assert report.described(json.loads(after.read_text())) in changes
    assert "1 of the 1 calls" in changes
    assert "0 of the 1 calls" in audit("--compare", after, before).output
