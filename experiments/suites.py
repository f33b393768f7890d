"""Compute the rates that ship with the benchmark's suites, and write the manual's tables from them.

Stored rates stay, so after a new or corrected method only that one is computed. To compute all again, delete the
suite's `.nc` file.
"""

from pathlib import Path
from typing import Annotated

import typer

from experiments.common import DOCS, OUT
from experiments.markdown import table
from jaxhbf import study

DATA = Path(study.__file__).parent / "suites" / "data"
METRICS = ("objective", "user_rate", "worst_rate", "jain", "nmse")
MARK = "<!-- experiments/suites.py writes what follows. -->\n"


def store(name: str, version: str) -> None:
    results = study.benchmark(name, out=OUT / "suites" / name).results
    measured = [one for one in METRICS if one in results and results[one].notnull().all()]
    kept = results[["rate", "status", "fingerprint", "ceiling", *measured]].reset_coords(drop=True)
    kept.attrs = {key: results.attrs[key] for key in ("format_version", "versions")}
    encoding = {one: {"dtype": "float32"} for one in ("rate", *measured)}
    kept.to_netcdf(DATA / f"{name}-{version}.nc", engine="h5netcdf", encoding=encoding)


def tables() -> str:
    """Each suite's section of the manual, from the stored rates."""
    sections = []
    for name, description, version, _ in study.list_suites().rows:
        header, rows, _, notes = study.benchmark(name, progress=False).table
        scenario = (DATA / f"{name}-{version}.toml").read_text().splitlines()[2:]
        sections.append(
            f"\n## {name}\n\n{description[0].upper()}{description[1:]}. Cite it as: {notes[-1]}\n\n"
            + ", ".join(f"`{line}`" for line in scenario)
            + "\n\n"
            + table(" | ".join(header).replace("\n", " "), [" | ".join(row) for row in rows])
        )
    return "".join(sections)


def main(
    compute: Annotated[
        list[str] | None, typer.Argument(help="The suites to compute; with none, only the tables.")
    ] = None,
) -> None:
    """Refresh the suites."""
    study.keep_compiled()
    versions = {name: version for name, _, version, _ in study.list_suites().rows}
    for name in compute or ():
        store(name, versions[name])
    page = DOCS / "suites.md"
    page.write_text(page.read_text("utf-8").partition(MARK)[0] + MARK + tables(), encoding="utf-8")


if __name__ == "__main__":
    typer.run(main)
