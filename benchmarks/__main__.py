"""Run the benchmarks, print each row as it ends, and end with Markdown tables.

The exit status is 2 if a row failed or gave a wrong answer, and 1 if a speed target was missed.
"""

from __future__ import annotations

import argparse
import os
import sys
import time
from importlib import import_module

USUAL = ("chains", "sampler", "networks", "diffusions", "tensors")
HEADLINE = ("eigenvalues", "capacity", "mpi", "long_chains", "driven", "rings")
ON_REQUEST = ("large", "mpi_memory")
_THREAD_VARIABLES = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    groups = (
        f"by default {', '.join(USUAL)}; headline for {', '.join(HEADLINE)}; "
        f"also {', '.join(ON_REQUEST)}"
    )
    parser.add_argument("groups", nargs="*", default=USUAL, metavar="GROUP", help=groups)
    parser.add_argument("--only", default="", metavar="TEXT", help="rows with this in their title")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that all runs")
    parser.add_argument("--lean", action="store_true", help="leave out the sides shown as beside")
    parser.add_argument("--search", action="store_true", help="descend the costly ladders too")
    parser.add_argument(
        "--references", action="store_true", help="compute the stored references, and time nothing"
    )
    arguments = parser.parse_args()
    arguments.groups = [
        name for word in arguments.groups for name in (HEADLINE if word == "headline" else [word])
    ]
    if unknown := set(arguments.groups) - {*USUAL, *HEADLINE, *ON_REQUEST}:
        parser.error(f"there is no group {unknown.pop()}: {groups}")
    if arguments.quick and arguments.references:
        parser.error("the references of --quick are not stored")
    return arguments


def main() -> int:
    arguments, began = _arguments(), time.perf_counter()
    # The pools take their size on import. Each side then sets how much of them it uses.
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "2"))
    from benchmarks import harness, report, store

    groups = {name: import_module(f"benchmarks.groups.{name}") for name in arguments.groups}
    chosen = [
        (name, harness.lean(row) if arguments.lean else row)
        for name, group in groups.items()
        for row in group.rows(arguments.quick)
        if arguments.only in row.title
    ]
    if not chosen:
        print(f"no row has {arguments.only!r} in its title", file=sys.stderr)
        return 2
    if arguments.references:
        with harness.using(1):
            store.renew(row.reference for _, row in chosen)
        return 0

    units = {name: getattr(group, "UNIT", "thread") for name, group in groups.items()}
    done: dict[str, list[harness.Outcome]] = {}
    print(report.machine())
    try:
        for name, row in chosen:
            print(f"\n[{time.perf_counter() - began:.0f} s] {name}: {row.title}", flush=True)
            outcome = harness.run(row, search=arguments.search, once=arguments.quick)
            done.setdefault(name, []).append(outcome)
            print(report.lines(outcome, units[name], not arguments.quick), flush=True)
    except KeyboardInterrupt:
        print("\nStopped. These are the rows that ended.")

    every = [outcome for outcomes in done.values() for outcome in outcomes]
    targets = [target for outcome in every for target in outcome.targets]
    for name, outcomes in done.items():
        print(f"\n## {name}\n\n{report.tables(outcomes, units[name])}")
        if footer := getattr(groups[name], "footer", None):
            print(f"\n{footer(outcomes)}")
        if (judge := getattr(groups[name], "targets", None)) and (shared := judge(outcomes)):
            print(f"\nTarget, {report.verdicts(shared)}.")
            targets += shared
    print(f"\n{report.machine()} The run took {time.perf_counter() - began:.0f} s.")
    if arguments.quick:
        print("These sizes are too small for the times and targets to mean anything.")
    failures = [f"{each.row.title}: {failure}" for each in every for failure in each.failures]
    for failure in failures:
        print(f"!!! FAILED: {failure}")
    if failures or len(every) < len(chosen):
        return 2
    return int(not arguments.quick and not all(met for _, met in targets))


if __name__ == "__main__":
    sys.exit(main())
