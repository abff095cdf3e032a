"""A question's remedies ask only for what that question can be given."""

import ast
import re
from pathlib import Path

import pytest

import sampling
import spectral
from spectral import remedies
from tiltspec import (
    ConvergenceError,
    InputError,
    TooLargeError,
    asep,
    cumulants,
    distribution,
    doob,
    joint,
    spectral_gap,
    stationary,
    tasep,
)
from tiltspec.methods import METHODS

NAMES = re.compile("'(" + "|".join(METHODS) + ")'")
QUESTIONS = {
    "cumulants": lambda model, **more: cumulants(model, "current", 2, **more),
    "joint": lambda model, **more: joint(model, ["current", "activity"], **more),
    "stationary": stationary,
    "gap": spectral_gap,
    "doob": lambda model, **more: doob(model, "current", 0.1, **more),
    "distribution": lambda model, **more: distribution(model, "current", x=0, time=3, **more),
}


@pytest.mark.parametrize("question", QUESTIONS)
@pytest.mark.parametrize("model", [tasep(45), tasep(60, ring=True)], ids=["open", "ring"])
def test_a_question_with_one_method_names_no_other(question, model):
    with pytest.raises(TooLargeError, match="smaller") as refusal:
        QUESTIONS[question](model)
    assert not NAMES.search(str(refusal.value))


@pytest.mark.parametrize("question", ["cumulants", "doob", "distribution"])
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


def test_lower_layers_name_no_method():
    for package in (spectral, sampling):
        for path in Path(package.__file__).parent.rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                if isinstance(node, ast.Constant) and isinstance(node.value, str):
                    assert not NAMES.search(node.value), path
