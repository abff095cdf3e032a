"""Models, tilted operators, deterministic solvers and results. Import them from `tiltspec`."""

__version__ = "0.1.0"
