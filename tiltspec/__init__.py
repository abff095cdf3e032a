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
    from spectral.core.errors import (
        ConvergenceError,
        InputError,
        InputWarning,
        TiltspecError,
        TooLargeError,
        UntrustedWarning,
    )
    from spectral.kinds.diffusion.builtin import ising, ring, trap
    from spectral.kinds.diffusion.model import Diffusion
    from spectral.kinds.lattice.builtin import (
        abc,
        asep,
        contact,
        east,
        fredrickson_andersen,
        glauber,
        kls,
        plane_ssep,
        ssep,
        tasep,
        two_species,
        wasep,
        zero_range,
    )
    from spectral.kinds.lattice.model import Chain, Lattice
    from spectral.kinds.lattice.rules import Jump, Move
    from spectral.kinds.network.builtin import kinesin, pump
    from spectral.kinds.network.model import Network, Transition
    from spectral.models.observable import Observable
    from spectral.models.protocol import Protocol
    from spectral.results.base import Result
    from spectral.results.types import (
        CumulantResult,
        DistributionResult,
        DoobResult,
        GapResult,
        JointResult,
        PhaseLineResult,
        RateResult,
        ScgfResult,
        SimulationResult,
        StationaryResult,
    )
    from tiltspec.figures import plot, plot_trajectory
    from tiltspec.files.models import read_model
    from tiltspec.operators import tilted_matrix, tilted_operator, tilted_petsc_matrix
    from tiltspec.questions.generating import rate_function, scgf
    from tiltspec.questions.moments import cumulants, joint
    from tiltspec.questions.phases import phase_line
    from tiltspec.questions.probabilities import distribution
    from tiltspec.questions.simulation import simulate
    from tiltspec.questions.steady import doob, spectral_gap, stationary
    from tiltspec.storage.results import load, save

__all__ = [
    "Chain",
    "ConvergenceError",
    "CumulantResult",
    "Diffusion",
    "DistributionResult",
    "DoobResult",
    "GapResult",
    "InputError",
    "InputWarning",
    "JointResult",
    "Jump",
    "Lattice",
    "Move",
    "Network",
    "Observable",
    "PhaseLineResult",
    "Protocol",
    "RateResult",
    "Result",
    "ScgfResult",
    "SimulationResult",
    "StationaryResult",
    "TiltspecError",
    "TooLargeError",
    "Transition",
    "UntrustedWarning",
    "__version__",
    "abc",
    "asep",
    "contact",
    "cumulants",
    "distribution",
    "doob",
    "east",
    "fredrickson_andersen",
    "glauber",
    "ising",
    "joint",
    "kinesin",
    "kls",
    "load",
    "phase_line",
    "plane_ssep",
    "plot",
    "plot_trajectory",
    "pump",
    "rate_function",
    "read_model",
    "ring",
    "save",
    "scgf",
    "simulate",
    "spectral_gap",
    "ssep",
    "stationary",
    "tasep",
    "tilted_matrix",
    "tilted_operator",
    "tilted_petsc_matrix",
    "trap",
    "two_species",
    "wasep",
    "zero_range",
]

# Lightest first. Names load on first use, so that `tiltspec --help` imports no numerical library.
_HOMES = (
    "spectral.core.errors",
    "spectral.kinds.lattice.builtin",
    "spectral.kinds.network.builtin",
    "spectral.kinds.diffusion.builtin",
    "spectral.kinds.lattice.model",
    "spectral.models.observable",
    "spectral.results.types",
    "tiltspec.questions.generating",
    "tiltspec.operators",
    "tiltspec.figures",
    "tiltspec.files.models",
    "tiltspec.questions.moments",
    "tiltspec.questions.phases",
    "tiltspec.questions.probabilities",
    "tiltspec.questions.simulation",
    "tiltspec.questions.steady",
    "tiltspec.storage.results",
)


def __getattr__(name: str) -> Any:
    if name in __all__:
        for home in map(import_module, _HOMES):
            if hasattr(home, name):
                return globals().setdefault(name, getattr(home, name))
    raise AttributeError(f"module 'tiltspec' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
