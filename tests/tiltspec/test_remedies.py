"""A question's remedies ask only for what that question can be given."""

import ast
import re
from pathlib import Path

import pytest

import sampling
import spectral
from spectral.core import remedies
from tiltspec import (
    ConvergenceError,
    InputError,
    Network,
    Protocol,
    TooLargeError,
    asep,
    cumulants,
    distribution,
    doob,
    joint,
    plane_ssep,
    rate_function,
    scgf,
    simulate,
    spectral_gap,
    stationary,
    tasep,
)
from tiltspec.methods.registry import METHODS

NAMES = re.compile("'(" + "|".join(method.name for method in METHODS) + ")'")
ARGUMENTS = re.compile(r"(try|give|or) a finite time|(loosen|looser|tighten) tol|smaller \|λ\|")
QUESTIONS = {
    "cumulants": lambda model, **more: cumulants(model, "current", 2, **more),
    "joint": lambda model, **more: joint(model, ["current", "activity"], **more),
    "stationary": stationary,
    "gap": spectral_gap,
    "doob": lambda model, **more: doob(model, "current", 0.1, **more),
    "distribution": lambda model, **more: distribution(model, "current", x=0, time=3, **more),
}


@pytest.mark.parametrize("question", QUESTIONS)
@pytest.mark.parametrize("model", [asep(45), plane_ssep(9, 9, ring=True)], ids=["driven", "torus"])
def test_a_question_with_one_method_names_no_other(question, model):
    with pytest.raises(TooLargeError, match="smaller") as refusal:
        QUESTIONS[question](model)
    assert not NAMES.search(str(refusal.value))


@pytest.mark.parametrize("question", ["doob", "distribution"])
def test_the_exact_method_is_named_only_where_it_fits(question):
    with pytest.raises(InputError, match="'arpack' can"):
        QUESTIONS[question](tasep(4), method="mps")
    assert QUESTIONS[question](tasep(4), method="arpack").trusted.all()
    with pytest.raises(TooLargeError, match="cannot give") as refusal:
        QUESTIONS[question](tasep(45), method="mps")
    assert NAMES.findall(str(refusal.value)) == ["mps"]


@pytest.mark.parametrize("question", QUESTIONS)
def test_a_spent_budget_asks_only_for_arguments_that_the_question_has(question):
    model = asep(3)
    with pytest.raises((ConvergenceError, TooLargeError), match="raise max_products") as failure:
        QUESTIONS[question](model, max_products=1)
    assert ("tol" in str(failure.value)) == (question == "distribution")
    assert ("|λ|" in str(failure.value)) == (question == "doob")
    assert QUESTIONS[question](model, max_products=10**6).trusted.all()


def test_an_inner_limit_only_narrows_and_ends_with_its_block():
    with remedies.limited_to("tol"):
        with remedies.limited_to("tol", "time"):
            assert remedies.remedy(remedies.FINITE_TIME, remedies.LOOSER_TOL) == "loosen tol"
        assert not remedies.is_open("time")
    assert remedies.is_open("time")


TWO_ENDS = Network([("a", "b", 1.0), ("a", "c", 1.0), ("b", "b", 1.0), ("c", "c", 2.0)])
NO_PERIOD = Network(
    [("a", "b", Protocol.sine(2, 1, period=1)), ("b", "a", Protocol.sine(2, 1, period=2**0.5))]
)


@pytest.mark.parametrize("model", [TWO_ENDS, NO_PERIOD], ids=["reducible", "aperiodic"])
@pytest.mark.parametrize(
    ("ask", "takes_time"),
    [
        (lambda model, **more: cumulants(model, "activity", 1, **more), True),
        (lambda model, **more: joint(model, ["activity"], **more), True),
        (lambda model, **more: scgf(model, "activity", 0.1, method="cloning", **more), True),
        (stationary, False),
        (lambda model: doob(model, "activity", 0.1), False),
    ],
)
def test_a_finite_time_is_advised_where_it_can_be_given(model, ask, takes_time):
    with pytest.raises(InputError) as refusal:
        ask(model)
    assert ("finite time" in str(refusal.value)) == takes_time
    if takes_time:
        assert ask(model, time=0.5).time == 0.5


def test_a_finite_time_is_not_advised_beside_an_option_that_excludes_it():
    with pytest.raises(InputError, match="reducible") as refusal:
        scgf(TWO_ENDS, "activity", 0.1, method="cloning", horizon=5)
    assert "finite time" not in str(refusal.value)


def test_periods_are_advised_only_where_there_is_one():
    for model, periodic in ((asep(2), True), (tasep(2), False)):
        for ask in (distribution, simulate):
            with pytest.raises(InputError, match="finite time") as refusal:
                ask(model, "current")
            assert ("periods" in str(refusal.value)) == periodic


def test_a_search_for_x_is_advised_to_change_x_and_not_the_tilt():
    with remedies.limited_to("x"):
        assert "x nearer" in remedies.remedy(remedies.SMALLER_TILT)
    with pytest.raises(ConvergenceError, match="x nearer the mean") as failure:
        rate_function(tasep(10), "activity", x=1e-6, max_products=3000)
    assert "|λ|" not in str(failure.value)


def test_the_observable_advised_for_a_one_way_jump_exists():
    one_way = Network([("a", "b", 1.0), ("b", "c", 1.0), ("c", "a", 1.0)])
    with pytest.raises(InputError, match="one-way") as refusal:
        cumulants(one_way)
    names = re.findall(r"'([\w-]+)'", str(refusal.value))
    assert names
    assert all(cumulants(one_way, name, 1).trusted.all() for name in names)


def test_lower_layers_name_no_method_and_no_argument_that_a_question_may_lack():
    """Such advice goes through `remedies.remedy`, which drops what cannot be followed."""
    for package in (spectral, sampling):
        for path in Path(package.__file__).parent.rglob("*.py"):
            nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
            docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
            for node in nodes:
                if isinstance(node, ast.Constant) and isinstance(node.value, str):
                    assert not NAMES.search(node.value), path
                    if node not in docstrings and path.name != "remedies.py":
                        assert not ARGUMENTS.search(node.value), (path, node.lineno)
