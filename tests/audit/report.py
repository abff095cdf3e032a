"""Tables of outcomes, and what changed between two runs."""

from collections import Counter, defaultdict
from itertools import groupby

from tests.audit.coverage import coverage, shortfalls

OUTCOMES = ("right", "sampled", "flagged", "refused", "slow", "undecided", "wrong")
ANSWERED = ("right", "sampled")
_WIDTHS_SHOWN = (1, 2, 3)


def _table(rows):
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])])
        for first, *rest in cells
    )


def _tally(name, records):
    counts = Counter(record["outcome"] for record in records)
    needless = sum(r["outcome"] == "flagged" and r["within"] for r in records)
    worst = max((record.get("ratio", 0.0) for record in records), default=0.0)
    seconds = sum(record["seconds"] for record in records)
    outcomes = (counts[outcome] for outcome in OUTCOMES)
    return [name, len(records), *outcomes, needless, f"{worst:.2g}", f"{seconds:.0f}"]


def _by(key, records):
    groups = defaultdict(list)
    for record in records:
        groups[record[key]].append(record)
    header = [key, "calls", *OUTCOMES, "flagged but within", "worst miss/error", "CPU s"]
    rows = [_tally(name, group) for name, group in sorted(groups.items())]
    return _table([header, *rows, _tally("all", records)])


def _coverage(records):
    rows = [["sampler", "calls", *(f"within {width}: seen, due, p" for width in _WIDTHS_SHOWN)]]
    for group, found in groupby(coverage(records), lambda row: row.group):
        cells = [row for row in found if row.width in _WIDTHS_SHOWN]
        shares = (f"{c.within / c.count:.3f}, {c.expected:.3f}, {c.two_sided:.2g}" for c in cells)
        rows.append([group, cells[0].count, *shares])
    failed = [
        f"TOO FEW: {row.group} is within {row.width} errors in {row.within} of {row.count} calls"
        for row in shortfalls(records)
    ]
    return "\n".join([_table(rows), *failed])


def described(record):
    lines = [f"{record['call']} {record['outcome']}: {record['about']}", record.get("asked")]
    if worst := record.get("worst"):
        lines.append(
            "{name} = {value!r} ± {error:.2g}, truly {truth} ± {oracle_error:.1g}; "
            "miss/error {ratio:.3g}".format(**worst)
        )
    return "\n    ".join(filter(None, [*lines, record.get("message")]))


def _shares(records):
    counts = Counter(record["outcome"] for record in records)
    return ", ".join(f"{counts[each] / len(records):.1%} {each}" for each in OUTCOMES)


def summary(records):
    wrong = [described(record) for record in records if record["outcome"] == "wrong"]
    tables = [_by("family", records), _by("question", records), _coverage(records)]
    return "\n\n".join([*filter(None, ["\n".join(wrong)]), *tables, _shares(records)])


def passed(records):
    return all(record["outcome"] != "wrong" for record in records) and not shortfalls(records)


def comparison(before, after):
    """Only calls that drew the same model and asked the same of it are compared."""

    def key(record):
        return record["call"], record["about"], record.get("asked")

    earlier = {key(record): record for record in before}
    pairs = [(earlier[key(record)], record) for record in after if key(record) in earlier]
    if not pairs:
        return "The two runs have no call in common."
    moves = Counter((old["outcome"], new["outcome"]) for old, new in pairs)
    rows = [[old, *(moves[old, new] for new in OUTCOMES)] for old in OUTCOMES]
    lost = [
        described(new)
        for old, new in pairs
        if old["outcome"] in ANSWERED and new["outcome"] not in ANSWERED
    ]
    olds, news = zip(*pairs, strict=True)
    return "\n".join(
        [
            *lost,
            f"\n{len(lost)} of the {len(pairs)} calls in common were right and are not now.\n",
            _table([["before \\ after", *OUTCOMES], *rows]),
            f"\nbefore: {_shares(olds)}\nafter:  {_shares(news)}",
        ]
    )
