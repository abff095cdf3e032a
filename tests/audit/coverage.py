"""Whether the samplers' standard errors cover the truth as often as they should.

If the errors are honest, a miss of more than k of them has the probability that Student's
distribution gives, and the number of such misses among independent calls is binomial. Each row
takes one number from each call, so its trials are independent.
"""

from collections import defaultdict
from typing import NamedTuple

from scipy import stats

# The last two let a single gross miss fail a run, for Gaussian and for Student's errors.
WIDTHS = (1, 2, 3, 6, 15)
# The chance that honest samplers fail a run, shared evenly between its tests.
FALSE_ALARM = 1e-3


class Coverage(NamedTuple):
    """`chance` is that of so many misses or more, and `two_sided` also counts too few."""

    group: str
    width: int
    count: int
    within: int
    expected: float
    chance: float
    two_sided: float


def coverage(records):
    groups = defaultdict(list)
    for record in records:
        for name, score, freedom in record.get("scores", ()):
            groups[f"{record['question']} {name}", freedom].append(score)
    rows = []
    for (group, freedom), scores in sorted(groups.items()):
        for width in WIDTHS:
            tail, count = 2 * stats.t.sf(width, freedom), len(scores)
            misses = sum(score > width for score in scores)
            chances = (
                stats.binomtest(misses, count, tail, side).pvalue
                for side in ("greater", "two-sided")
            )
            rows.append(Coverage(group, width, count, count - misses, 1 - tail, *chances))
    return rows


def shortfalls(records):
    """The rows with more misses than chance explains."""
    rows = coverage(records)
    return [row for row in rows if row.chance < FALSE_ALARM / len(rows)]
