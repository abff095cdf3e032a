"""Telling whether a table of text is an edge list or a matrix."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

from spectral.errors import InputError, TooLargeError
from spectral.models.network import Network
from spectral.models.notes import Notes
from tiltspec.files.dense import NOT_A_MODEL, read_dense
from tiltspec.files.edge_list import read_edge_list
from tiltspec.files.header import Header, find_header
from tiltspec.files.headerless import MATRIX_LINES, first_rows, read_headerless
from tiltspec.files.matrices import network_from
from tiltspec.files.numbers import is_number


def read_table(
    text: str, sources: str | None, decimal: str | None, name: str
) -> tuple[Network, Notes]:
    """The network, and the notes of the reading that gave it."""

    header = find_header(text)
    square = []

    def edges(notes: Notes) -> Network:
        assert header is not None
        network = read_edge_list(text, header, decimal, name, notes)
        refuse_sources(sources)
        return network

    def matrix(notes: Notes) -> Network:
        found = read_dense(text, decimal, notes)
        square.append(True)
        try:
            return network_from(found, sources, name, notes)
        except InputError as error:
            hint = f"; {NOT_A_MODEL}" * (len(found.entries) == 3)
            raise type(error)(f"{error}{hint}") from None

    def headerless(notes: Notes) -> Network:
        return read_headerless(text, decimal, name, notes)

    if header and header.sure:
        return _first_of(edges)
    if header and header.fits and not _is_prose(header):
        return _first_of(edges, matrix)
    if sources is None and (rows := first_rows(text)):
        if len(rows) > MATRIX_LINES or not is_number(rows[-1][1][1]):
            return _first_of(headerless)
        return _first_of(matrix, headerless)
    try:
        return _first_of(matrix)
    except InputError:
        if square or not header or "rate" not in header.roles:
            raise
    return _first_of(edges)


def _is_prose(header: Header) -> bool:
    """As in "the rate from i to j", which may have as many words as a matrix has columns."""
    return header.delimiter == " " and abs(header.roles["from"] - header.roles["to"]) > 1


def _first_of(*readings: Callable[[Notes], Network]) -> tuple[Network, Notes]:
    """The first reading that succeeds, or else the error of the very first."""
    try:
        return readings[0](notes := Notes()), notes
    except InputError as error:
        for reading in () if isinstance(error, TooLargeError) else readings[1:]:
            with suppress(InputError):
                return reading(notes := Notes()), notes
        raise


def refuse_sources(sources: str | None) -> None:
    if sources is not None:
        raise InputError("sources is for a matrix, and this file says which way its transitions go")
