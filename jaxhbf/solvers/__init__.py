"""Optimisers that know nothing of hardware."""
