"""Three columns with no header, which are taken for from, to and rate."""

from __future__ import annotations

import itertools
import re

import numpy as np

from spectral.errors import InputError
from spectral.models.network import Network, edges_of
from spectral.models.notes import Notes
from tiltspec.files import numbers
from tiltspec.files.columns import Row
from tiltspec.files.dense import NOT_A_MODEL, cells_of, delimiter_of
from tiltspec.files.edge_list import read_edge_list
from tiltspec.files.header import Header
from tiltspec.files.text import comments, content_lines

MATRIX_LINES = 4
"""Three columns with more lines than this are no matrix, even with a line of labels."""
_OTHER_ORDER = re.compile(r"^\W*(to|target|dst|dest|rate|weight|row|col)\w*(\W+\w+){2}\W*$", re.I)


def first_rows(text: str) -> list[Row]:
    """The first few rows, if they look like transitions."""
    top = list(itertools.islice(content_lines(text), MATRIX_LINES + 1))
    delimiter = delimiter_of(top[0][1]) if top else ""
    rows = [cells_of(line.rstrip(delimiter), delimiter) for _, line in top]
    fit = all(len(row) == 3 and all(row) and numbers.is_number(row[2]) for row in rows)
    return [(line, row) for (line, _), row in zip(top, rows, strict=True)] if fit else []


def read_headerless(text: str, decimal: str | None, name: str, notes: Notes) -> Network:
    (line, first), others = next(content_lines(text)), first_rows(text)[1:]
    for number, comment in comments(text):
        if number < line and _OTHER_ORDER.match(comment):
            raise InputError(f"line {number} may give the columns another order; {NOT_A_MODEL}")
    roles = {"from": 0, "to": 1, "rate": 2}
    header = Header(line - 1, delimiter_of(first), list(roles), roles, sure=False, absent=True)
    notes.add("the file has no header, so its three columns were read as from, to and rate")
    network = read_edge_list(text, header, decimal, name, notes)
    edges = edges_of(network)
    numeric = [numbers.is_number(label) for label in network.labels if not label.isdecimal()]
    if any(numeric):
        raise InputError(f"the first two columns hold numbers that are no states; {NOT_A_MODEL}")
    left, entered = (
        np.bincount(e, minlength=edges.states) > 0 for e in (edges.source, edges.target)
    )
    if not (left & entered).any() and len(numeric) < edges.states and len(others):
        raise InputError(f"the first two columns have no state in common; {NOT_A_MODEL}")
    if len(others) < MATRIX_LINES and len(numeric) < edges.states:
        # So few rows of numbers may be a faulty matrix, unless they are plainly transitions.
        plain = (
            (left & entered).all() or (edges.factor % 1).any() or len(others) == MATRIX_LINES - 1
        )
        if not (plain and edges.factor.all() and (edges.source != edges.target).all()):
            raise InputError(f"these rows could be a matrix or transitions; {NOT_A_MODEL}")
    return network
