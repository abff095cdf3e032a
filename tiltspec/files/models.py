"""Telling what kind of file a model is in, and reading it."""

from __future__ import annotations

import gc
import inspect
import os
import runpy
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from spectral import checks
from spectral.errors import InputError
from spectral.frozen import FrozenDict
from spectral.models.model import Model
from spectral.models.network import Network
from spectral.models.notes import noted
from spectral.results.types import DoobResult
from tiltspec.files import matrices
from tiltspec.files.dense import NOT_A_MODEL, read_dense
from tiltspec.files.description import read_description
from tiltspec.files.edge_list import find_header, read_edge_list
from tiltspec.files.prism import read_prism
from tiltspec.files.text import read_text
from tiltspec.storage.definition import rebuild
from tiltspec.storage.results import as_path, is_saved, load

_OPTIONS = ("sources", "decimal", "encoding")


def read_model(path: str | os.PathLike[str], /, **parameters: Any) -> Any:
    """The model in a file. docs/files.md describes each format.

    It reads an edge list, a dense matrix as text, Matrix Market, .npz and .npy, PRISM's .tra, a
    TOML description, a saved result, or a Python file that defines `model`. Only the last is run.

    `parameters` are those of a description, or of a Python file's function `model`. Where a file
    could be read in two ways, `sources` ("columns" or "rows"), `decimal` ("point" or "comma") or
    `encoding` says which.
    """
    file = as_path(path)
    suffix = Path(file.name.lower().removesuffix(".gz")).suffix
    try:
        if file.is_dir() or not file.exists():
            raise InputError("it is a folder" if file.is_dir() else "there is no such file")
        if file.suffix.lower() == ".py":
            return _python(file, parameters)
        if suffix != ".json" and not is_saved(file):
            return _data(file, suffix, parameters)
    except InputError as error:
        raise type(error)(f"{file}: {error}") from error.__cause__
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    return _saved(file, parameters)


@contextmanager
def _without_collection() -> Iterator[None]:
    """The garbage collector would scan the rows again and again as millions of them pile up."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@_without_collection()
def _data(file: Path, suffix: str, parameters: dict[str, Any]) -> Model:
    options = _OPTIONS[-1:] if suffix == ".toml" else _OPTIONS
    given = {key: str(parameters.pop(key)) for key in options if key in parameters}
    sources, decimal, encoding = map(given.get, _OPTIONS)
    for key in parameters if suffix != ".toml" else ():
        raise checks.unknown("option", key, _OPTIONS)
    if suffix in (".npz", ".npy"):
        return Network.from_matrix(matrices.read_binary(file), sources=sources, name=file.name)
    text, assumed = read_text(file, encoding)
    model: Model
    if suffix in (".mtx", ".mm") or "%matrixmarket" in text[:200].lower():
        return Network.from_matrix(
            matrices.read_matrix_market(text, decimal), sources=sources, name=file.name
        )
    if suffix == ".toml":
        model = read_description(text, parameters, file.name)
    elif suffix == ".tra":
        model = read_prism(text, decimal, file.name)
    elif header := find_header(lines := text.split("\n")):
        model = read_edge_list(lines, header, decimal, file.name)
    else:
        matrix, labels = read_dense(text, decimal)
        try:
            model = Network.from_matrix(matrix, sources=sources, labels=labels, name=file.name)
        except InputError as error:
            raise InputError(
                f"{error}; {NOT_A_MODEL}" if len(matrix) == 3 else str(error)
            ) from None
        sources = None
    if sources is not None:
        raise InputError("sources is for a matrix, and this file says which way its transitions go")
    if assumed:  # It shows in the headline of every result.
        vars(model)["parameters"] = FrozenDict({**model.parameters, "encoding": assumed})
    return model


def _saved(file: Path, parameters: Mapping[str, Any]) -> Model:
    """The model of a result, or the process of a Doob transform."""
    if parameters:
        raise InputError(f"the model saved in {file} takes no parameters")
    result = load(file)
    try:
        model = (
            result.process
            if isinstance(result, DoobResult)
            else rebuild(result.definition["model"])
        )
        if model is not None:
            noted(model, result.definition.get("notes", ()))
    except (LookupError, TypeError, ValueError, AttributeError):
        raise InputError(f"{file} holds no model, or a damaged one") from None
    if model is None:
        raise InputError(
            f"{file} has only samples of its diffusion's functions, as code is never saved"
        )
    return model


def _python(file: Path, parameters: Mapping[str, Any]) -> Model:
    """It may import its neighbours, as when it is run as a script."""
    sys.path.insert(0, folder := str(file.resolve().parent))
    try:
        model = runpy.run_path(str(file)).get("model")
        if callable(model):
            model = called(model, parameters)
        elif parameters:
            raise InputError("to take parameters, model must be a function")
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        frames = [
            frame
            for frame in traceback.extract_tb(error.__traceback__)
            if frame.filename == str(file)
        ]
        place = f"line {frames[-1].lineno}: " if frames else ""
        raise InputError(f"{place}{type(error).__name__}: {error}") from error
    finally:
        if folder in sys.path:
            sys.path.remove(folder)
    if not isinstance(model, Model):
        raise InputError(
            "it must define model: a Chain, Network or Diffusion, or a function that returns one"
        )
    return model


def called(make: Callable[..., Any], parameters: Mapping[str, Any]) -> Any:
    """`make`(**parameters), with a helpful error for a name that it does not take."""
    known = inspect.signature(make).parameters
    if not any(each.kind is each.VAR_KEYWORD for each in known.values()):
        for key in parameters:
            if key not in known:
                raise checks.unknown("parameter", key, known)
    return make(**parameters)
