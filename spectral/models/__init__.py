"""Immutable descriptions of processes and of what is measured on them."""
