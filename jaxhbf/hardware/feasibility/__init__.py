"""Checks matrices from outside against their hardware and the power limit, on the host in double precision."""
