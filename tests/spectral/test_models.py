import math
import pickle

import numpy as np
import pytest

from tiltspec import Chain, InputError, Jump, Observable, Protocol, asep, scgf, tilted_matrix

FLIPS = [Jump("0", "1", 1), Jump("1", "0", 1)]


def flipping(rate, back=1.0):
    return Chain(1, [Jump("0", "1", rate), Jump("1", "0", back)])


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: asep(4, alpha=-1), "alpha is negative"),
        (lambda: asep(4, beta=math.nan), "beta must be finite"),
        (lambda: asep(4, depth=1.01), "q is negative at t = 4.71"),
        (lambda: asep(4, period=0), "period must be positive"),
        (lambda: asep(0), "whole number of at least 1"),
        (lambda: asep(2.5), "whole number"),
        (lambda: asep(10**9), "at most 100000 sites"),
        (lambda: asep(4, p="1"), "p must be a number"),
        (lambda: Jump("10", "1", 1), "one to four sites"),
        (lambda: Jump("1", "1", 1), "changes nothing"),
        (lambda: Jump("1", "0", 1, at="lft"), "did you mean 'left'"),
        (lambda: Jump("1", "0", math.sin), "wrap it in Protocol"),
        (lambda: Jump("1", "0", [1, -2]), r"\[1\] is negative"),
        (lambda: Chain(3, [Jump("10", "01", 1, at=2)]), "does not fit"),
        (lambda: Chain(3, [Jump("10", "01", [1, 2, 3])]), "3 rates for 2 places"),
        (lambda: Chain(3, [*FLIPS, Jump("0", "1", 2, at=1)]), "given twice"),
        (lambda: Chain(3, [Jump("0", "1", 0)]), "no jump"),
        (lambda: Protocol(np.sin), "either a period or a duration"),
        (lambda: Protocol(np.sin, period=1, breakpoints=[2]), "breakpoints must lie"),
        (lambda: Protocol.steps([1, 2], [1]), "one positive duration"),
        (lambda: flipping(Protocol(lambda t: np.sqrt(1 - t), period=2)), "not finite at t = 1"),
        (lambda: flipping(Protocol(lambda t: math.sqrt(1 - t), period=2)), "function failed"),
        (lambda: flipping(Protocol(lambda t: 1j, period=2)), "one real number"),
        (lambda: scgf(Chain(2, FLIPS), "current", 0.1), "left reservoir"),
        (lambda: scgf(asep(4, gamma=0), "entropy-flow", 0.1), "alpha .* is one-way"),
        (lambda: scgf(asep(4, eps=0), "entropy-flow", 0.1), "one-way at t = 4.71"),
        (lambda: scgf(asep(4), Observable("n", occupation=[1, 2]), 0.1), "2 occupations for 4"),
    ],
)
def test_bad_models_are_refused_with_the_cause(build, cause):
    with pytest.raises(InputError, match=cause):
        build()


def test_a_dip_below_zero_between_grid_points_is_found():
    with pytest.raises(InputError, match="negative"):
        flipping(Protocol.sine(1, 1 + 1e-10, period=1, phase=0.123))


def test_protocol_shapes():
    steps = Protocol.steps([1, 2, 3], [1, 1, 2])
    assert steps([0, 0.99, 1, 3.9, 4.5, -0.5]).tolist() == [1, 1, 2, 3, 1, 3]
    assert steps.reversed()([0.5, 2.5, 3.5]).tolist() == [3, 2, 1]
    assert steps.reversed().breakpoints == (2, 3)
    assert Protocol.ramp(1, 3, duration=4)(1) == 1.5
    assert Protocol(lambda t: 2, period=1)([0.1, 0.2]).tolist() == [2, 2]


def test_periods_combine_when_they_can():
    two, three, odd = (Protocol.sine(1, 0.5, period=p) for p in (2, 3, math.sqrt(2)))
    assert flipping(two, three).period == pytest.approx(6)
    assert flipping(two, odd).period is None
    with pytest.raises(InputError, match="no common period"):
        scgf(flipping(two, odd), "activity", 0.1)


def test_a_protocol_of_finite_duration_sets_and_limits_the_time():
    chain = flipping(Protocol.ramp(1, 2, duration=3))
    assert scgf(chain, "activity", 0.1).time == 3
    with pytest.raises(InputError, match="past the end"):
        scgf(chain, "activity", 0.1, time=4)


def test_models_are_immutable_and_survive_pickling():
    rates = [1.0, 2.0]
    chain = Chain(2, [Jump("0", "1", rates), Jump("1", "0", Protocol.steps([1, 2], [1, 1]))])
    before = tilted_matrix(chain, "activity", 0.1, time=1.5).toarray()
    rates[0] = 9.0
    with pytest.raises(AttributeError):
        chain.length = 3
    for same in (chain, pickle.loads(pickle.dumps(chain))):
        assert (tilted_matrix(same, "activity", 0.1, time=1.5).toarray() == before).all()
