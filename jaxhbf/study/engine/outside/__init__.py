"""Running a user's plain function in a process of its own, for Python and for MATLAB.

That frees the interpreter lock, lets a call be timed out, and keeps its crashes and its printing apart from ours.
"""
