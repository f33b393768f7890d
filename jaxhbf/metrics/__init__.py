"""Rates, analog objectives, exact scores of single changes, and beam squint analysis."""
