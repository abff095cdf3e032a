"""Whether what the product said holds."""

import math
from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from tests.audit.oracles.precision import twice, working

# An oracle decides only if its own error is below this part of the error that it judges.
DECISIVE = Decimal("0.01")
# Where the product claims to be exact, an oracle this close to it agrees.
EXACT = Decimal("1e-40")


class Claim(NamedTuple):
    """The `values` lie within `errors` of what `truth()` gives.

    A sampler's error is one standard error, with `freedom` degrees of freedom.
    """

    name: str
    values: object
    errors: object
    trusted: object
    truth: Callable
    freedom: int | None = None


WITHHELD = Claim("the result left out the number that was asked for", (), (), (), list)


class Finding(NamedTuple):
    """One number. `ratio` is its miss over its error, less what the oracle cannot vouch for."""

    name: str
    value: float
    error: float
    truth: str
    oracle_error: float
    ratio: float
    trusted: bool
    decided: bool
    freedom: int | None


def _ratio(value, error, truth, doubt):
    """The miss over the error, and whether the oracle is good enough to tell."""
    if not truth.is_finite() or not math.isfinite(value):
        return (0.0 if value == float(truth) else math.inf), True
    if not error >= 0:
        return math.inf, True
    # No float can be held to less than its last place.
    allowed = Decimal(error) + Decimal(math.ulp(value))
    miss = max(abs(Decimal(value) - truth) - doubt, 0)
    # A miss of a hundred times the oracle's error is beyond doubt, however small the stated error.
    decided = doubt <= max(DECISIVE * allowed, EXACT) or (
        miss > allowed and doubt <= DECISIVE * miss
    )
    return float(miss / allowed), decided


def findings_of(claim, precisions):
    truths, doubts = twice(precisions, claim.truth)
    given = np.broadcast_arrays(*map(np.ravel, (claim.values, claim.errors, claim.trusted)))
    rows = zip(*(column.tolist() for column in given), truths, doubts, strict=True)
    with working(max(precisions)):
        for k, (value, error, trusted, truth, doubt) in enumerate(rows):
            name = f"{claim.name}[{k}]" if len(truths) > 1 else claim.name
            ratio, decided = _ratio(value, error, truth, doubt)
            shown = f"{truth:.20g}"
            yield Finding(
                name, value, error, shown, float(doubt), ratio, trusted, decided, claim.freedom
            )


def verdict_on(claims, precisions):
    """The outcome of a call that returned, with the finding that speaks most against it."""
    findings = [each for claim in claims for each in findings_of(claim, precisions)]
    bounds = [each for each in findings if each.freedom is None and each.decided]
    trusted = [each for each in bounds if each.trusted]
    flagged = [each for each in findings if not each.trusted]
    samples = [each for each in findings if each.freedom is not None and each.trusted]
    if any(each.ratio > 1 for each in trusted):
        outcome = "wrong"
    elif flagged:
        outcome = "flagged"
    elif any(claim is WITHHELD for claim in claims):
        outcome = "refused"
    elif not all(each.decided for each in findings):
        outcome = "undecided"
    else:
        outcome = "sampled" if samples else "right"
    telling = {"flagged": flagged, "wrong": trusted}.get(outcome, findings)
    found = {
        "outcome": outcome,
        "ratio": max((each.ratio for each in trusted), default=0.0),
        "worst": max(telling, key=lambda each: (not each.decided, each.ratio))._asdict(),
    }
    if outcome == "refused":
        found["message"] = WITHHELD.name
    if flagged:
        found["within"] = all(each.ratio <= (1 if each.freedom is None else 3) for each in flagged)
    if samples:
        found["scores"] = [(each.name, each.ratio, each.freedom) for each in samples]
    return found
