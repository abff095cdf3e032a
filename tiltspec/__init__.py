"""Large deviations of Markov processes, with an honest error on every number.

>>> import tiltspec
>>> result = tiltspec.scgf(tiltspec.asep(8), "entropy-flow", [0.1, 0.5])
>>> result.g.round(6).tolist(), result.trusted.tolist()
([-0.164184, -0.350844], [True, True])

The names in `__all__` are the public interface. Every submodule, and the packages `spectral` and
`sampling`, are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from spectral import __version__

if TYPE_CHECKING:
    from spectral.errors import (
        ConvergenceError,
        InputError,
        TiltspecError,
        TooLargeError,
        UntrustedWarning,
    )
    from spectral.models.builtin import asep
    from spectral.models.chain import Chain, Jump, Move
    from spectral.models.observable import Observable
    from spectral.models.protocol import Protocol
    from spectral.results.types import RateResult, Result, ScgfResult, SimulationResult
    from tiltspec.figures import plot, plot_trajectory
    from tiltspec.operators import tilted_matrix, tilted_operator, tilted_petsc_matrix
    from tiltspec.questions import rate_function, scgf, simulate

__all__ = [
    "Chain",
    "ConvergenceError",
    "InputError",
    "Jump",
    "Move",
    "Observable",
    "Protocol",
    "RateResult",
    "Result",
    "ScgfResult",
    "SimulationResult",
    "TiltspecError",
    "TooLargeError",
    "UntrustedWarning",
    "__version__",
    "asep",
    "plot",
    "plot_trajectory",
    "rate_function",
    "scgf",
    "simulate",
    "tilted_matrix",
    "tilted_operator",
    "tilted_petsc_matrix",
]

# Lightest first. Names load on first use, so that `tiltspec --help` imports no numerical library.
_HOMES = (
    "spectral.errors",
    "spectral.models.chain",
    "spectral.models.builtin",
    "spectral.models.observable",
    "spectral.results.types",
    "tiltspec.operators",
    "tiltspec.questions",
    "tiltspec.figures",
)


def __getattr__(name: str) -> Any:
    if name in __all__:
        for home in map(import_module, _HOMES):
            if hasattr(home, name):
                return globals().setdefault(name, getattr(home, name))
    raise AttributeError(f"module 'tiltspec' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
