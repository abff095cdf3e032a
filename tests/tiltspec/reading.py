"""What a network that was read from a file holds, in forms that are easy to compare."""

from spectral.models.model import notes_of


def rates(network):
    return {t.source + t.target: t.rate for t in network.transitions if t.rate}


def said(network):
    return " | ".join(notes_of(network))
