"""Argument checks and small linear algebra, shared by every layer."""
