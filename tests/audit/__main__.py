"""python -m tests.audit --calls 2000 --seed 0. The status is 1 if the product fails the audit."""

import json
import os
import sys
from pathlib import Path

import click
from tqdm import tqdm

from tests.audit import report

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


def _read(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--calls", default=2000, type=click.IntRange(1), help="How many calls to make.")
@click.option("--seed", default=0, type=click.IntRange(0))
@click.option("--family", "families", multiple=True, help="Only this family. May be repeated.")
@click.option("--replay", multiple=True, help="Only this call, such as wide/0/17. May be repeated.")
@click.option("--workers", default=1, type=click.IntRange(1), help="Processes.")
@click.option("--limit", default=10.0, help="Seconds of CPU that the product gets for one call.")
@click.option("--out", type=click.Path(dir_okay=False), help="Write a line of JSON for each call.")
@click.option("--show", type=_FILE, help="Report on such a file, and make no call.")
@click.option("--compare", type=_FILE, nargs=2, help="Say what changed between two such files.")
@click.option(
    "--product",
    type=click.Path(exists=True, file_okay=False, resolve_path=True),
    help="Audit the checkout of tiltspec in this folder.",
)
def main(calls, seed, families, replay, workers, limit, out, show, compare, product):
    if compare:
        click.echo(report.comparison(*map(_read, compare)))
        return
    if show:
        records = _read(show)
    else:
        if product:
            if not Path(product, "tiltspec", "__init__.py").is_file():
                raise click.UsageError(f"{product} is no checkout of tiltspec")
            sys.path.insert(0, product)
        records = _run(calls, seed, families, replay, workers, limit, out)
    click.echo("\n".join(map(report.described, records)) if replay else report.summary(records))
    sys.exit(0 if report.passed(records) else 1)


def _run(calls, seed, families, replay, workers, limit, out):
    from tests.audit import runner  # This imports the product, so the path must be set by now.

    for call in replay:
        if call.count("/") != 2 or not all(map(str.isdecimal, call.split("/")[1:])):
            raise click.UsageError(f"a call is named family/seed/index, not {call!r}")
    for name in (*families, *(call.split("/")[0] for call in replay)):
        if name not in runner.FAMILIES:
            raise click.UsageError(f"no family {name!r}; there are {', '.join(runner.FAMILIES)}")
    click.echo(f"Auditing {Path(runner.tiltspec.__file__).parent}", err=True)
    names, records = replay or runner.plan(calls, seed, set(families or runner.FAMILIES)), []
    with open(out or os.devnull, "w") as file:
        for record in tqdm(runner.run(names, limit, workers), total=len(names), disable=None):
            print(json.dumps(record), file=file, flush=True)
            records.append(record)
    return records


if __name__ == "__main__":
    main()
