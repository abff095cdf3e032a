"""The results that users get. Each question has one type, whatever the method."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from spectral.core.arrays import Bools, Floats, Ints
from spectral.results.base import Result, divisor, result_type, verdicts
from spectral.results.edges import Edge
from spectral.results.kinks import Kink
from spectral.results.point import Path, Point, Trajectories
from spectral.results.table import Column, to_digits


def _effective_sizes(result: Result) -> Column:
    sizes = [point.get("effective_size") for point in result.diagnostics]
    return Column("eff_size", None if None in sizes else np.round(np.array(sizes)))


@result_type
class ScgfResult(Result):
    """g(λ) = ln⟨exp(λX)⟩ / t, at a finite time or in the long-time limit.

    Arrays have an entry or a row for each λ. What was not computed is None. See also `Result`.

    Attributes:
        lam: The tilts.
        g: The generating function, per N for a model with a size. Beyond an edge it is inf.
        error: A bound on the error of `g` for a deterministic method, and one standard error for a
            sampler. So are the other errors.
        log_psi, log_psi_error: ln Ψ = ln⟨exp(λX)⟩ at a finite time, and its error.
        slope, slope_error: g′(λ), the mean of X / t in the tilted ensemble, and its error.
        left, right: The Perron vectors, scaled so that right.sum() = 1 and left · right = 1.
        indices: With method "slepc", the configurations whose entries of those this rank has.
        profile, profile_error: The density of each site in the tilted ensemble, averaged over time,
            and its error.
        trajectories: Snapshots of typical trajectories in the tilted ensemble.
        paths: The dominant classical paths.
        kinks: The places where the slope jumps.
        edges: The places where the g of a diffusion ends.
        correlations, correlations_error: ⟨nᵢnⱼ⟩ − ⟨nᵢ⟩⟨nⱼ⟩ at equal times in the tilted ensemble,
            indexed [λ, i, j], and its error.
    """

    lam: Floats
    g: Floats
    error: Floats
    log_psi: Floats | None = None
    log_psi_error: Floats | None = None
    slope: Floats | None = None
    slope_error: Floats | None = None
    left: Floats | None = None
    right: Floats | None = None
    indices: Ints | None = None
    profile: Floats | None = None
    profile_error: Floats | None = None
    trajectories: tuple[Trajectories, ...] | None = None
    paths: tuple[Path, ...] | None = None
    kinks: tuple[Kink, ...] | None = None
    edges: tuple[Edge, ...] | None = None
    correlations: Floats | None = None
    correlations_error: Floats | None = None

    def _columns(self) -> list[Column]:
        return [
            Column("lam", self.lam),
            Column("g", self.g, self.error),
            Column("log_psi", self.log_psi, self.log_psi_error),
            Column("slope", self.slope, self.slope_error),
            _effective_sizes(self),
        ]

    def _remarks(self) -> list[str]:
        return [*map(Kink.remark, self.kinks or ()), *map(Edge.remark, self.edges or ())]


@result_type
class RateResult(Result):
    """The rate function I(x) = sup (λx − g(λ)). See also `Result`.

    Attributes:
        x, x_error: The values of X / t, or of X / N for a model with a size, and their errors.
        rate, error: I(x), and its error.
        lam: The λ that attains each supremum. On the branch from an edge it is that of the edge.
        valid: The range of x that the trusted points span, or None if there are none.
        kinks: The places where the slope of g jumps, each with two values of x that coexist.
        edges: The places where g ends, each with the x at which its straight branch starts.
        straight: Whether each point lies between the two values of a kink, or on the branch from an
            edge. There I is the convex hull of the true rate function, and only bounds it below.
    """

    x: Floats
    x_error: Floats
    rate: Floats
    error: Floats
    lam: Floats
    valid: tuple[float, float] | None = None
    kinks: tuple[Kink, ...] = ()
    edges: tuple[Edge, ...] = ()

    @property
    def straight(self) -> Bools:
        """For each point, whether it lies on a straight part of the rate function."""
        inside = [(self.x > k.below + k.error) & (self.x < k.above - k.error) for k in self.kinks]
        inside += [e.side * (self.x - e.x) >= 0 for e in self.edges if e.x is not None]
        return np.any([np.zeros(len(self.x), bool), *inside], axis=0)

    def _columns(self) -> list[Column]:
        return [
            Column("lam", self.lam),
            Column("x", self.x, self.x_error),
            Column("rate", self.rate, self.error),
            Column("straight", self.straight if self.kinks or self.straight.any() else None),
            _effective_sizes(self),
        ]

    def _remarks(self) -> list[str]:
        span = (
            [f"valid for x from {self.valid[0]:.7g} to {self.valid[1]:.7g}"] if self.valid else []
        )
        return [*span, *map(Kink.remark, self.kinks), *map(Edge.remark, self.edges)]


@result_type
class SimulationResult(Result):
    """X along unbiased trajectories, or along those of a Doob dynamics. See also `Result`.

    Attributes:
        values: X on each trajectory, or X / N for a model with a size.
        mean, error: Their mean, and one standard error of it.
        free_energy, free_energy_error: For work done from equilibrium, Jarzynski's estimate of ΔF
            and one standard error, and otherwise None. It is a second point in `trusted`, `doubts`
            and `diagnostics`.
        lam: The tilt of the Doob dynamics, or None for the model's own.
    """

    values: Floats
    mean: float
    error: float
    free_energy: float | None = None
    free_energy_error: float | None = None
    lam: float | None = None

    def _columns(self) -> list[Column]:
        if self.free_energy is None:
            tilt = [] if self.lam is None else [Column("lam", [self.lam])]
            return [*tilt, Column("mean", [self.mean], [self.error])]
        estimates = Column(
            "value", [self.mean, self.free_energy], [self.error, self.free_energy_error]
        )
        return [Column("estimate", ["mean", "free_energy"]), estimates]


@result_type
class DistributionResult(Result):
    """The distribution of X at a finite time, or of X / N for a model with a size.

    See also `Result`.

    Attributes:
        x: The values.
        probability, error: The probability of each if there is a `unit`, and otherwise the density,
            and its error.
        log_probability, log_error: Its logarithm, which holds far tails without underflow, and the
            error of that, which is the relative error.
        log_saddle: The saddle-point approximation of that logarithm.
        lam: The tilt at the saddle.
        rate: The exponent at the saddle, per unit time or per N.
        unit: What X is a whole multiple of, or None for a density.
        width: The standard deviation of the Gaussian that smooths a density, or 0.
        log_weighted: For work, ln(P · exp(−βW)), whose exponential adds up to exp(−βΔF).
    """

    x: Floats
    probability: Floats
    error: Floats
    log_probability: Floats
    log_error: Floats
    log_saddle: Floats
    lam: Floats
    rate: Floats
    unit: float | None
    width: float
    log_weighted: Floats | None = None

    def _columns(self) -> list[Column]:
        return [
            Column("x", self.x),
            Column("probability", self.probability, self.error),
            Column("log_probability", self.log_probability, self.log_error),
            Column("log_saddle", self.log_saddle.round(4)),
            Column("log_weighted", self.log_weighted, self.log_error),
        ]

    def _remarks(self) -> list[str]:
        if self.unit:
            return [f"probabilities of multiples of {self.unit:g}"]
        return [
            f"a density, smoothed over a width of {self.width:.4g}" if self.width else "a density"
        ]


@result_type
class CumulantResult(Result):
    """The cumulants of X. Each order is a point in `trusted`. See also `Result`.

    Attributes:
        cumulants, error: The cumulants from order 1, per unit time or per N, and their errors.
        lam: The tilt of the ensemble in which they are taken.
        uncertainty_ratio, uncertainty_ratio_error: The entropy production times the variance over
            the squared mean, and its error. It is at least 2 for a current in a steady state, and
            None where it has no value.
    """

    cumulants: Floats
    error: Floats
    lam: float
    uncertainty_ratio: float | None = None
    uncertainty_ratio_error: float | None = None

    def _columns(self) -> list[Column]:
        orders = np.arange(len(self.cumulants)) + 1
        return [Column("order", orders), Column("cumulant", self.cumulants, self.error)]

    def _remarks(self) -> list[str]:
        ratio, error = self.uncertainty_ratio, self.uncertainty_ratio_error or 0.0
        if ratio is not None:
            return [f"uncertainty ratio {to_digits(ratio, error)} ± {error:.1e}"]
        return [f"in the ensemble tilted by λ = {self.lam:g}"] if self.lam else []


@result_type
class JointResult(Result):
    """The joint statistics of several observables, per unit time or per N. See also `Result`.

    `trusted` has an entry for each observable, and then one for each row of `lam`.

    Attributes:
        observables: Their names.
        mean, mean_error: The mean of each, and its error.
        covariance, covariance_error: The matrix of covariances, and its error.
        lam: The tilts, with a row for each point and a column for each observable, or None.
        g, error: ln⟨exp(Σ λᵢXᵢ)⟩ / t at each of those points, and its error, or None.
    """

    observables: tuple[str, ...]
    mean: Floats
    mean_error: Floats
    covariance: Floats
    covariance_error: Floats
    lam: Floats | None = None
    g: Floats | None = None
    error: Floats | None = None

    def _columns(self) -> list[Column]:
        names = self.observables
        labels = [f"mean({name})" for name in names]
        pairs = np.triu_indices(len(names))
        labels += [f"cov({names[i]}, {names[j]})" for i, j in zip(*pairs, strict=True)]
        values = [*self.mean, *self.covariance[pairs]]
        errors = [*self.mean_error, *self.covariance_error[pairs]]
        if self.lam is not None and self.g is not None and self.error is not None:
            labels += [f"g({', '.join(f'{lam:.10g}' for lam in row)})" for row in self.lam]
            values, errors = [*values, *self.g], [*errors, *self.error]
        return [Column("quantity", labels), Column("value", np.array(values), np.array(errors))]


@result_type
class StationaryResult(Result):
    """The stationary state, at the start of a period if there is one. See also `Result`.

    Attributes:
        probability, error: The probability of each state, or a diffusion's density, and its error.
        labels: The names of the states, or None if they are just numbered.
        x: The positions at which a diffusion's density is given, and otherwise None.
    """

    probability: Floats
    error: Floats
    labels: tuple[str, ...] | None = None
    x: Floats | None = None

    def _columns(self) -> list[Column]:
        states = Column("state", self.labels or range(len(self.probability)))
        first = states if self.x is None else Column("x", self.x)
        return [first, Column("probability", self.probability, self.error)]


@result_type
class GapResult(Result):
    """The spectral gap of H(λ). See also `Result`.

    Attributes:
        lam: The tilts.
        gap, error: The distance from g of the real part of the second eigenvalue, or Floquet
            exponent, and its error.
    """

    lam: Floats
    gap: Floats
    error: Floats

    def _columns(self) -> list[Column]:
        return [Column("lam", self.lam), Column("gap", self.gap, self.error)]


@result_type
class DoobResult(Result):
    """The Doob transform. See also `Result`.

    Attributes:
        process: The model whose typical trajectories are those of the tilted ensemble. A saved
            diffusion has no functions, so it loads as None.
        process_error: The relative error of its rates, or of a diffusion's extra drift.
        lam: The tilt.
        g, error: g(λ), and its error.
    """

    process: Any
    process_error: float
    lam: float
    g: float
    error: float

    def _columns(self) -> list[Column]:
        error = Column("process_error", [float(f"{self.process_error:.1e}")])
        return [Column("lam", [self.lam]), Column("g", [self.g], [self.error]), error]


@result_type
class PhaseLineResult(Result):
    """Where the g of the Ising model at N = ∞ has a cusp. See also `Result`.

    Attributes:
        r: The rates of the ramp.
        J, error: For each, the coupling above which there is a cusp, and its error.
        first_order: Whether the paths jump at that coupling, and do not split continuously.
    """

    r: Floats
    J: Floats
    error: Floats
    first_order: Bools

    def _columns(self) -> list[Column]:
        return [
            Column("r", self.r),
            Column("J", self.J, self.error),
            Column("first_order", self.first_order),
        ]


def scgf_result(points: Sequence[Point], origin: Mapping[str, Any]) -> ScgfResult:
    """Gather points. `origin` holds the fields that say what was asked, and how."""
    unit, whole = divisor(origin), origin["time"] is not None and origin["size"] != np.inf

    def column(name: str, unit: float | None = None) -> Any:
        values = [getattr(point, name) for point in points]
        if any(value is None for value in values):
            return None
        return np.array(values) / unit if unit else np.array(values)

    return ScgfResult(
        lam=column("lam"),
        g=column("value", unit),
        error=column("error", unit),
        log_psi=column("value") if whole else None,
        log_psi_error=column("error") if whole else None,
        slope=column("slope", unit),
        slope_error=column("slope_error", unit),
        left=column("left"),
        right=column("right"),
        indices=points[0].indices,
        profile=column("profile"),
        profile_error=column("profile_error"),
        correlations=column("correlations"),
        correlations_error=column("correlations_error"),
        trajectories=tuple(p.trajectories for p in points if p.trajectories) or None,
        paths=tuple(p.path for p in points if p.path) or None,
        **verdicts(points, origin),
    )
