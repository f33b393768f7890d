"""Figures that the paper does not have: fairer comparisons, other channels, uses of JAX, and the README's study.

A new script also gets a line in `run_all.FIGURES`.
"""
