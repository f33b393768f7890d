"""The paper's figures, one script each, and the scripts that hold its claims against them.

A new script also gets a line in `run_all.FIGURES`.
"""
