"""The questions that the command answers."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

import tiltspec as library
from spectral.errors import ConvergenceError, InputError, TiltspecError
from tiltspec.cli import cluster, parsing
from tiltspec.cli.options import DETERMINISTIC, OUTPUT, POPULATIONS, SAMPLING, WHEN, with_options

_SOLVING = (
    "--observable",
    "--method",
    *WHEN,
    *DETERMINISTIC,
    *SAMPLING,
    *POPULATIONS,
    "--integrate",
)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(library.__version__, prog_name="tiltspec")
def tiltspec() -> None:
    """Large deviations of Markov processes, with an honest error on every number.

    \b
      tiltspec scgf asep L=12 --lam 0:1:21
      tiltspec scgf asep L=20 depth=0 --lam -0.5,0.1
      tiltspec scgf asep L=100 --periods 10 --lam 0:1:21
      tiltspec scgf asep L=100 --periods 10 --lam 0.5 --method guided --seed 1
      mpiexec -n 2 tiltspec scgf asep L=24 depth=0 --lam 0.3 --method slepc

    \b
    Models, with their parameters and defaults:
      asep  L=100 p=1 q0=0.75 depth=1 eps=1e-3 period=2pi alpha=1 gamma=0.27 beta=1 delta=0.27

    Exit status: 0 for an answer, 1 for a computation that failed, 2 for bad input.
    """


@tiltspec.command()
@with_options("--lam", *_SOLVING, "--derivative", "--profile", "--plot", "--spacetime", *OUTPUT)
def scgf(lam: list[float] | None, **arguments: Any) -> None:
    """The generating function g(λ) = ln⟨exp(λX)⟩ / t.

    Without --lam, λ runs over 0:1:11.
    """
    _answer(
        "scgf",
        lam=lam or parsing.numbers("0:1:11"),
        trajectories=bool(arguments["spacetime"]),
        **arguments,
    )


@tiltspec.command()
@with_options("--lam", "--x", *_SOLVING, "--plot", *OUTPUT)
def rate(**arguments: Any) -> None:
    """The rate function I(x) = sup (λx − g(λ)), at given λ or given x."""
    _answer("rate_function", **arguments)


@tiltspec.command()
@with_options("--observable", *WHEN, *SAMPLING, "--plot", *OUTPUT)
def simulate(**arguments: Any) -> None:
    """Unbiased trajectories. --plot draws their histogram, and --json lists their values."""
    _answer("simulate", **arguments)


@tiltspec.command()
@with_options(
    "--lam", "--observable", *WHEN, "--samples", "--seed", "--tau", *OUTPUT, model_required=False
)
def validate(
    model: str | None,
    parameters: tuple[str, ...],
    lam: list[float] | None,
    observable: str,
    samples: int | None,
    seed: int | None,
    tau: float | None,
    json: bool,
    progress: bool | None,
    **when: Any,
) -> None:
    """Check the methods against each other.

    Without MODEL it runs a standard ladder, from exact solutions up to L = 100. It fails if a
    trusted value is off by more than four standard errors, or a deterministic one by its error.
    """
    from tiltspec import report, validation

    comm = click.get_current_context().obj
    if model is not None:
        chain = parsing.model(model, parameters)
        cases = validation.cases_for(chain, observable, lam or [0.02, 0.05, 0.1], when, tau)
    elif lam or tau or observable != "entropy-flow" or any(v is not None for v in when.values()):
        raise InputError("the standard cases take only --samples and --seed; name a MODEL for more")
    else:
        cases = validation.standard_cases()
    rows = validation.compare(
        cases, samples, 1 if seed is None else seed, cluster.leads() and progress, comm
    )
    failure = validation.failure(rows)
    if json:
        click.echo(report.to_json({"passed": not failure, "rows": [r._asdict() for r in rows]}))
    else:
        click.echo(validation.comparison_table(rows))
    if failure:
        raise TiltspecError(failure)


def _answer(
    question: str,
    model: str,
    parameters: tuple[str, ...],
    json: bool,
    plot: Path | None,
    spacetime: Path | None = None,
    **arguments: Any,
) -> None:
    chain = parsing.model(model, parameters)
    from tiltspec import figures, report

    wanted = ((figures.save_plot, plot), (figures.save_spacetime, spacetime))
    drawings: list[tuple[Any, Path]] = [
        (save, path) for save, path in wanted if path and cluster.leads()
    ]
    for _, path in drawings:
        figures.check_target(path)
    try:
        result = getattr(library, question)(
            chain, comm=click.get_current_context().obj, **arguments
        )
    except ConvergenceError as error:
        if (partial := error.partial) is not None:
            click.echo(
                report.to_json(partial, failure=str(error)) if json else report.table(partial)
            )
        raise
    click.echo(report.to_json(result) if json else report.table(result))
    for save, path in drawings:
        save(result, path)
