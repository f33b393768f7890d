"""Methods that are not ours: what a plain function is given, how its matrices are read, and their check.

This works on concrete values, on the host.
"""
