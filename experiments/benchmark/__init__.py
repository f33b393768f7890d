"""Speed and memory. Run `python -m experiments.benchmark` on an idle Linux machine.

A section is one file with a function `section(bench)` that gives Markdown, and one line in `__main__.SECTIONS`.
`workload` describes what is timed, and `measure` has the clocks and the processes.
"""
