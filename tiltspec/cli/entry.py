"""Running the command, and turning every outcome into an exit status and a line."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Sequence

import click

from spectral.errors import InputError, TiltspecError, UntrustedWarning
from tiltspec.cli import cluster
from tiltspec.cli.commands import tiltspec

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


def run(arguments: Sequence[str]) -> int:
    """Run the command and return its exit status."""
    try:
        with cluster.communicator() as comm, warnings.catch_warnings():
            warnings.simplefilter("always", UntrustedWarning)
            warnings.showwarning = _show_warning
            ours = cluster.pass_on_petsc_options(arguments)
            return tiltspec.main(ours, "tiltspec", standalone_mode=False, obj=comm) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        if cluster.leads():
            error.show()
        return BAD_INPUT
    except click.ClickException as error:
        return _fail(error.format_message(), BAD_INPUT)
    except InputError as error:
        return _fail(str(error), BAD_INPUT)
    except (TiltspecError, OSError) as error:
        return _fail(str(error), FAILED)
    except MemoryError:
        return _fail("out of memory; use a smaller model", FAILED)
    except click.Abort:
        return _fail("interrupted", INTERRUPTED)


def main() -> None:
    if "--json" in sys.argv:
        # PETSc's monitors print from C. Send them to standard error, and keep the real output.
        sys.stdout = sys.__stdout__ = os.fdopen(os.dup(1), "w")  # type: ignore[misc]
        os.dup2(2, 1)
    for stream in (sys.stdout, sys.stderr):
        # Messages use Greek letters, which a legacy code page may lack.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    status = run(sys.argv[1:])
    # A launcher kills the job at the first failed rank, which could be before the first has spoken.
    sys.exit(status if cluster.leads() else 0)


def _fail(message: str, status: int) -> int:
    if cluster.leads():
        click.echo(f"tiltspec: error: {' '.join(message.split())}", err=True)
    return status


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    click.echo(f"tiltspec: warning: {message}", err=True)
