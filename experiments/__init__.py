"""The scripts behind the manual's figures and benchmark. They use only the public API of jaxhbf.

Run one from the top of a clone: `python -m experiments.paper.link_snr --help`. A script belongs in `paper`, `beyond` or
`benchmark`, and its numbers in the `data` folder beside it. This level holds only what they share, and `run_all`.
"""
