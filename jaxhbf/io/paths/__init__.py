"""Propagation paths from ray tracers and tables."""
