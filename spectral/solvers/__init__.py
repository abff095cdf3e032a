"""Deterministic solvers for g(λ) and ln Ψ(λ, t)."""
