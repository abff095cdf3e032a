import math
import warnings

import numpy as np
import pytest

from spectral.kinds.registry import tilt_for
from spectral.models.initial import Initial
from spectral.results.point import Point
from spectral.runtime.progress import Progress
from spectral.solvers.tensor import tightening
from spectral.solvers.tensor.convergence import Ladder, Reading, disagreement, race
from spectral.solvers.tensor.power_iteration import PowerIteration
from spectral.solvers.tensor.readings import Meeting, read_evolution
from spectral.solvers.tensor.tebd import Evolver
from spectral.solvers.tensor.trotter import Splitting
from tests import oracles
from tiltspec import UntrustedWarning, asep, scgf

LOPSIDED = asep(10, alpha=0.3, gamma=0.6, beta=1.4, delta=0.05)


def readings(length, lam, time, bond, level=0):
    tilt, start = tilt_for(asep(length), "entropy-flow"), Initial("", np.full((length, 2), 0.5))
    evolver = Evolver(Splitting(tilt, lam, time), math.inf, Progress())
    return np.array([read_evolution(evolver, start, at, bond, level).values[0] for at in Meeting])


@pytest.mark.parametrize("time", [0.01, 7.0, 20.0])
def test_where_the_vectors_meet_does_not_matter_without_truncation(time):
    found = readings(6, 0.3, time, 8, level=3)
    assert np.ptp(found) < 1e-11
    assert found[0] == pytest.approx(oracles.log_psi(asep(6), "entropy-flow", 0.3, time), abs=0.02)


def test_vectors_that_meet_half_way_need_smaller_bonds():
    converged = readings(30, 0.1, 8 * math.pi, 24)
    left, right, both = np.abs(readings(30, 0.1, 8 * math.pi, 8) - converged.mean())
    assert 10 * np.ptp(converged) < min(left, right) > 10 * both


def test_a_plateau_that_wins_the_race_is_climbed_until_it_agrees():
    def ladder(value):
        def read(bond, level):
            return Reading(np.array([value(bond)]), np.zeros(1))

        return Ladder(100, 128, 0.01, read, lambda bond: True)

    stuck = ladder(lambda bond: 0.0 if bond > 24 else -0.7)
    winner, loser = race(stuck, ladder(lambda bond: 2.0**-bond))
    assert winner.truncated().values[0] == pytest.approx(0, abs=0.01)
    assert disagreement(winner, loser) == 0


@pytest.mark.parametrize("when", [{"max_work": 0.05, "periods": 2}, {"max_work": 0.2}], ids=str)
def test_a_tighter_tolerance_never_gives_a_larger_error(when):
    chain, errors = LOPSIDED, []
    exact = scgf(chain, "entropy-flow", 0.3, method="arpack", periods=when.get("periods"))
    for tol in (None, 1e-5, 1e-300):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UntrustedWarning)
            found = scgf(chain, "entropy-flow", 0.3, method="mps", tol=tol, **when)
        assert abs(found.g[0] - exact.g[0]) <= found.error[0]
        errors.append(found.error[0])
    assert errors == sorted(errors, reverse=True)
    assert "above tol = 1e-300; raise max_work" in found.doubts[0]


def test_an_attempt_gives_way_to_a_later_one_that_contradicts_it():
    early, agreeing, other = Point(0, 1.0, 0.01), Point(0, 1.05, 0.1), Point(0, 2.0, 0.1)
    assert tightening.best([early, agreeing]) == 0
    assert tightening.best([early, other]) == 1


def test_a_driven_chain_reaches_six_digits_of_its_floquet_exponent():
    exact = scgf(LOPSIDED, "entropy-flow", 0.3, method="arpack")
    found = scgf(LOPSIDED, "entropy-flow", 0.3, method="mps", tol=1e-6)
    assert abs(found.g[0] - exact.g[0]) <= found.error[0] <= 1e-6


def test_a_goal_that_is_missed_by_chance_does_not_bar_a_tighter_one(monkeypatch):
    relax = PowerIteration.relax

    def stalling(self, level, target, *more):
        relax(self, level, target, *more)
        self.error += 1e-3 * (target > 2e-6)

    monkeypatch.setattr(PowerIteration, "relax", stalling)
    assert scgf(asep(4), "current", 0.3, method="mps", tol=1e-5).trusted[0]
