"""Running the command line inside the tests' process."""

import contextlib
import io
import sys
import warnings
from typing import NamedTuple
from unittest import mock

from jaxhbf import study
from jaxhbf.cli import app


class Ended(NamedTuple):
    status: int
    out: str
    err: str


def jaxhbf(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["jaxhbf", *map(str, arguments)]),
        mock.patch.object(study, "keep_compiled"),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("always", UserWarning)
        try:
            app.main()
        except SystemExit as stop:
            return Ended(stop.code or 0, out.getvalue(), err.getvalue())
    raise AssertionError("the command did not exit")
