"""The questions that the command answers."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import click

import tiltspec as library
from spectral.core.errors import InputError, TiltspecError
from tiltspec.cli import cluster, parsing
from tiltspec.cli.answering import answer, once, present, say
from tiltspec.cli.options import (
    OUTPUT,
    PRINTING,
    SAMPLING,
    STEERING,
    WHEN,
    with_flags,
    with_options,
)

_SOLVING = ("--observable", "--method", *WHEN, *STEERING)
_LIMITS = ("--max-products", "--max-bond", "--max-work")


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(library.__version__, prog_name="tiltspec")
def tiltspec() -> None:
    """Large deviations of Markov processes, with an honest error on every number.

    \b
      tiltspec scgf asep L=12 --lam 0:1:21
      tiltspec scgf asep L=20 depth=0 --lam -0.5,0.1
      tiltspec scgf asep L=100 --periods 10 --lam 0:1:21
      tiltspec scgf asep L=100 --periods 10 --lam 0.5 --method guided --seed 1
      tiltspec scgf ising N=100 tf=2 --lam -5:5:51 --out ising.json
      tiltspec cumulants rates.csv --observable activity --order 3
      mpiexec -n 2 tiltspec scgf asep L=24 depth=0 --lam 0.3 --method slepc

    \b
    MODEL is a file (.csv, .tsv, .txt, .mtx, .npz, .tra, .toml, .py, a saved result), or one of:
      asep  L=100 p=1 q0=0.75 depth=1 eps=1e-3 period=2pi alpha=1 gamma=0.27 beta=1 delta=0.27
      tasep  L=10 p=1 alpha=1 beta=1 ring=false [particles]
      ssep  L=10 alpha=0.75 gamma=0.25 beta=0.75 delta=0.25 ring=false [particles]
      east  L=10 c=0.3 ring=false
      fredrickson-andersen  L=10 c=0.3 ring=false
      wasep  L=20 field=10 [particles]
      kls  L=12 epsilon=0.5 delta=0 q=0 [particles]
      plane-ssep  Lx=4 Ly=4 alpha=0.75 gamma=0.25 beta=0.75 delta=0.25 ring=false [particles]
      glauber  L=10 J=0.5 h=0 ring=false
      contact  L=10 birth=1.65 h=0 ring=false
      zero-range  L=4 p=1 q=.5 b=0 power=0 alpha=.1 gamma=.5 beta=1 delta=.05 levels=10 ring=false
      two-species  L=9 p=1 q=0 [n1] [n2]
      abc  L=9 q=0.5 [n1] [n2]
      pump  left=1.5 right=1.5 out=1 depth=1 period=2pi phase=0.5pi
      kinesin  atp=1000 adp=0.5 p=0.5 force=0
      ising  N=100 J=1.1 h0=-1 h1=1 tf=2 beta=1 omega0=1
      trap  k=1 speed=1 tf=1 beta=1 diffusion=1 margin=16
      ring  force=1 barrier=1 depth=0 period=2pi beta=1 diffusion=1

    Exit status: 0 for an answer, 1 for a computation that failed, 2 for bad input.
    """


@tiltspec.command()
@with_options(
    "--lam", *_SOLVING, "--derivative", "--profile", "--correlations", "--spacetime", *OUTPUT
)
def scgf(lam: list[float] | None, **arguments: Any) -> None:
    """The generating function g(λ) = ln⟨exp(λX)⟩ / t.

    Without --lam, λ runs over 0:1:11.
    """
    answer(
        "scgf",
        lam=lam or parsing.numbers("0:1:11"),
        trajectories=bool(arguments["spacetime"]),
        **arguments,
    )


@tiltspec.command()
@with_options("--lam", "--x", *_SOLVING, *OUTPUT)
def rate(**arguments: Any) -> None:
    """The rate function I(x) = sup (λx − g(λ)), at given λ or given x."""
    answer("rate_function", **arguments)


@tiltspec.command()
@with_options("--observable", "--lam", *WHEN, *SAMPLING, *OUTPUT)
def simulate(lam: list[float] | None, **arguments: Any) -> None:
    """Unbiased trajectories, or with one --lam the rare ones of that tilt.

    --plot draws their histogram, and --json lists their values. With --lam they follow the Doob
    dynamics, and by default start in the tilted ensemble.
    """
    answer("simulate", lam=None if lam is None else _one(lam), **arguments)


@tiltspec.command()
@with_options(
    "--x", "--width", "--observable", "--method", *WHEN, "--tol", "--max-products", *OUTPUT
)
def distribution(**arguments: Any) -> None:
    """The distribution at a finite time, out to its tails. Here --tol is a relative error."""
    answer("distribution", **arguments)


@tiltspec.command()
@with_options("--order", "--lam", "--observable", "--method", *WHEN, *_LIMITS, *OUTPUT)
def cumulants(lam: list[float] | None, **arguments: Any) -> None:
    """Cumulants per unit time, and the thermodynamic uncertainty ratio."""
    answer("cumulants", lam=_one(lam or [0.0]), **arguments)


@tiltspec.command()
@with_options(*WHEN, "--max-products", *OUTPUT)
@click.option(
    "--observable",
    "observables",
    multiple=True,
    required=True,
    metavar="NAME",
    help="Give it once for each.",
)
@click.option(
    "--lam",
    multiple=True,
    type=parsing.numbers,
    metavar="LIST",
    help="A λ for each observable, at which to give g. It may be repeated.",
)
def joint(lam: tuple[list[float], ...], **arguments: Any) -> None:
    """Means and covariances of several observables, and their joint g."""
    answer("joint", lam=lam or None, **arguments)


@tiltspec.command()
@with_options("--lam", "--observable", "--method", "--max-products", *OUTPUT[1:])
def doob(lam: list[float] | None, **arguments: Any) -> None:
    """The process that makes the rare trajectories at λ typical. What --out saves is a MODEL."""
    answer("doob", lam=_one(lam or []), **arguments)


@tiltspec.command()
@with_options("--max-products", *OUTPUT)
def stationary(**arguments: Any) -> None:
    """The stationary state, at the start of a period if there is one."""
    answer("stationary", **arguments)


@tiltspec.command()
@with_options("--lam", "--observable", "--method", *_LIMITS, *OUTPUT)
def gap(lam: list[float] | None, **arguments: Any) -> None:
    """The spectral gap, of the model itself or tilted by --lam."""
    answer("spectral_gap", lam=lam or 0.0, **arguments)


@tiltspec.command("phase-line")
@with_options("--r", *OUTPUT, model=None)
def phase_line(
    parameters: tuple[str, ...], json: bool, plot: Path | None, **arguments: Any
) -> None:
    """The coupling J*(r) of the Ising path transition. The parameters are h, beta and omega0."""
    from spectral.core import checks

    given = parsing.parameters(parameters, text=False)
    for key in given.keys() - {"h", "beta", "omega0"}:
        raise checks.unknown("parameter", key, ["h", "beta", "omega0"])
    present(partial(library.phase_line, **given, **once(arguments)), json, plot)


@tiltspec.command()
@click.argument("file", type=click.Path(path_type=Path))
@with_flags("--plot", "--out", "--overwrite", "--json")
def show(file: Path, json: bool, plot: Path | None, out: Path | None, overwrite: bool) -> None:
    """Print, draw or export a saved result."""

    def loaded() -> Any:
        result = library.load(file)
        if out and cluster.leads():
            library.save(result, out, overwrite=overwrite)
        return result

    present(loaded, json, plot)


@tiltspec.command()
@click.option(
    "--out",
    required=True,
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="The folder for figures and data. A stopped run resumes there.",
)
@click.option("--full", is_flag=True, help="Use the paper's sample sizes and the default accuracy.")
@click.option("--figures", type=parsing.numbers, metavar="LIST", help="Draw only these, of 1 to 6.")
@with_flags("--overwrite", "--progress/--no-progress")
def paper(
    out: Path, full: bool, figures: list[float] | None, overwrite: bool, progress: bool | None
) -> None:
    """The five figures of Imparato and Peliti, and a sixth that compares the methods."""
    from tiltspec.paper.production import produce

    if cluster.leads():
        produce(out, full, figures, overwrite, progress, say)


@tiltspec.command()
@with_options(
    "--lam", "--observable", *WHEN, "--samples", "--seed", "--tau", *PRINTING, model=False
)
def validate(
    model: str | None,
    parameters: tuple[str, ...],
    lam: list[float] | None,
    observable: str | None,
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
        cases = validation.cases_for(
            parsing.model(model, parameters), observable, lam or [0.02, 0.05, 0.1], when, tau
        )
    elif (
        lam
        or tau
        or observable not in (None, "entropy-flow")
        or any(v is not None for v in when.values())
    ):
        raise InputError("the standard cases take only --samples and --seed; name a MODEL for more")
    else:
        cases = validation.standard_cases()
    rows = validation.compare(
        cases, samples, 1 if seed is None else seed, cluster.leads() and progress, comm
    )
    failure = validation.failure(rows)
    if json:
        say(report.to_json({"passed": not failure, "rows": [r._asdict() for r in rows]}))
    else:
        say(validation.comparison_table(rows))
    if failure:
        raise TiltspecError(failure)


def _one(lams: list[float]) -> float:
    if len(lams) != 1:
        raise InputError("give one value of --lam")
    return lams[0]
