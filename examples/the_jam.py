"""How does a chain of 100 sites get through ten periods with almost no entropy flow?

It jams, nearly empty or nearly full. The paper's sampler never gets there, and says so.
"""

import warnings

from tiltspec import UntrustedWarning, asep, scgf

warnings.simplefilter("ignore", UntrustedWarning)  # The table shows the flag.
options = {
    "mps": {},
    "tilted": {"samples": 1000, "seed": 1},
    "guided": {"samples": 500, "seed": 1, "trajectories": True},
}
for method, extra in options.items():
    result = scgf(asep(100), "entropy-flow", 0.5, periods=10, method=method, **extra)
    value, error = result.log_psi[0], result.log_psi_error[0]
    print(f"{method:7} ln Ψ = {value:8.3f} ± {error:.3f}   trusted: {result.trusted[0]}")

times, sites = result.trajectories[0]
print(
    "Particles half-way through typical rare trajectories:", sites[:, len(times) // 2].sum(axis=1)
)
