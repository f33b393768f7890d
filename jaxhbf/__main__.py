"""`python -m jaxhbf`."""

from jaxhbf.cli.app import main

main()
