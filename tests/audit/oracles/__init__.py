"""Calculations that the product is judged against. Nothing here imports the product."""
