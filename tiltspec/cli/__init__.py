"""The `tiltspec` command. Numerical libraries are imported only once a question is asked."""

from tiltspec.cli.entry import main

__all__ = ["main"]
