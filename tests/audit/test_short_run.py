"""The start of the full audit. `python -m tests.audit --replay NAME` repeats a call that fails."""

import pytest

from tests.audit import report, runner
from tests.audit.families import FAMILIES
from tests.audit.questions import QUESTIONS

CALLS = 190
# Seconds of CPU for one call. One that is stopped is not a failure, so nothing here is timed.
LIMIT = 2.0
# The product answers far more than this. The floor keeps flagging everything from passing.
LEAST_ANSWERED = 0.8


@pytest.mark.slow
def test_no_trusted_value_is_outside_its_error():
    records = list(runner.run(runner.plan(CALLS, 0), LIMIT))
    assert report.passed(records), report.summary(records)
    finished = [record["outcome"] for record in records if record["outcome"] != "slow"]
    answered = sum(outcome in report.ANSWERED for outcome in finished)
    assert answered > LEAST_ANSWERED * len(finished), report.summary(records)


def test_the_short_run_has_every_family_and_every_question():
    calls = runner.plan(CALLS, 0)
    assert {call.split("/")[0] for call in calls} == set(FAMILIES)
    assert {runner.drawn(call)[0] for call in calls} == set(QUESTIONS)
