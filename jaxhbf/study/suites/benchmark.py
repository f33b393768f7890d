"""Running your schemes on a suite."""

import functools
import json
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from jaxhbf.hardware.architecture import Architecture, aperture_of
from jaxhbf.io.files import atomic
from jaxhbf.methods.catalogue import ARCHITECTURES
from jaxhbf.metrics.bound import is_flat
from jaxhbf.numerics.errors import InputError, instance, whole
from jaxhbf.study.plots.files import save_figure
from jaxhbf.study.plots.ranking import plot_ranking
from jaxhbf.study.plots.style import for_files
from jaxhbf.study.results.files import load_results, save_latex
from jaxhbf.study.results.text import as_latex
from jaxhbf.study.running import run_setup
from jaxhbf.study.scenario.case import geometry
from jaxhbf.study.scenario.parts import load_part
from jaxhbf.study.scenario.resolve import Setup
from jaxhbf.study.scenario.settings import SETTINGS
from jaxhbf.study.scenario.tables import Scenario, Scheme
from jaxhbf.study.suites.ranking import Ranking
from jaxhbf.study.suites.stored import bounds, enter_stored, fingerprints, release_of, same_channels
from jaxhbf.study.suites.suite import Suite, baselines, on_hardware, suite_named

FREE = ("bits", "delays")
"""What a scheme may choose of its hardware. The suite fixes the rest."""


def _named(scheme: Scheme) -> Scheme:
    """A subclass of our hardware inherits its name, but must not pass for it."""
    if scheme.label or not isinstance(scheme.architecture, Architecture):
        return scheme
    label = type(scheme.architecture).__name__ + scheme.name.removeprefix(scheme.hardware_name)
    return scheme.model_copy(update={"label": label})


def _checked(scenario: Scenario, scheme: Scheme) -> Scheme:
    """With just those settings that differ from the suite's. An architecture object's count as the scheme's own."""
    hardware, settings = scheme.architecture, scheme.settings
    if isinstance(hardware, Architecture):
        settings = {
            name: one for name, one in vars(hardware).items() if name in SETTINGS and one is not None
        } | settings
        hardware = hardware.name if type(hardware) in ARCHITECTURES.values() else hardware
    changed = {name: value for name, value in settings.items() if (value,) != scenario.settings.get(name)}
    if fixed := set(changed) - {*FREE, "neighbors", "effort"}:
        usual = f" at {values[0]}" if (values := scenario.settings.get(min(fixed))) else ""
        raise InputError(f"The suite fixes {min(fixed)}{usual}. For other values use `jaxhbf run`.")
    for goal, usual in (("objective", scenario.objective or "sum-rate"), ("power_limit", "total")):
        if getattr(scheme, goal) not in (None, usual):
            raise InputError(f"The suite fixes {goal} at {usual}. For another one use `jaxhbf run`.")
    if scheme.estimator is not None and "pilots" not in scenario.settings:
        raise InputError("This suite gives every method the true channel. The suite `pilots` ranks estimators.")
    if scheme.rx_architecture is not None:
        raise InputError("A suite has the same hardware on both sides: leave out rx_architecture.")
    if unused := set(settings) & set(FREE) - set(load_part("architecture", hardware).fields):
        raise InputError(f"{min(unused)} does not apply to {scheme.hardware_name}: leave it out.")
    return _named(scheme.model_copy(update={"architecture": hardware, "settings": changed}))


def _own_schemes(scenario: Scenario, schemes: Sequence[Any], options: dict[str, Any] | None) -> list[Scheme]:
    """One for each combination of their options."""
    if not schemes and options:
        raise InputError("Options are for your own method: name it with --architecture and --method.")
    spread = Setup.of(scenario.updated(schemes=schemes, options=options or {})).scenario.schemes if schemes else ()
    return [_checked(scenario, scheme) for scheme in spread]


def _line_up(scenario: Scenario, own: list[Scheme]) -> tuple[list[Scheme], list[Scheme]]:
    """The baselines, with those for any other hardware of yours; and your schemes, named apart from them."""
    others = {scheme.name: scheme for scheme in baselines(scenario)}
    for scheme in own:
        hardware = {name: value for name, value in scheme.settings.items() if name in FREE}
        others |= {one.name: one for one in map(_named, on_hardware(scenario, scheme.architecture, hardware))}
    renamed = [one.model_copy(update={"label": f"{one.name}, yours"}) if one.name in others else one for one in own]
    return list(others.values()), renamed


def _network_kind(setup: Setup, index: int) -> str:
    """Which of the suite's two bounds holds for a scheme."""
    case, numbers, *_ = setup.resolve(index, setup.scenario.points()[0])
    band, tx, _ = geometry(case.channel, numbers)
    return "flat" if is_flat(case.architecture, aperture_of(case.architecture, tx, band)) else "any"


def _citation(suite: Suite, trials: int, most: int, match: bool, release: str) -> str:
    share = f"{most} trials" if trials == most else f"the first {trials} of {most} trials"
    text = f"jaxhbf suite {suite.name}, version {suite.version}, {share}, with the baselines of release {release}."
    return text if match else f"Not to be cited, as the channels differ from those of the {text}"


def benchmark(
    suite: str,
    schemes: Sequence[Scheme | dict[str, Any]] = (),
    out: str | os.PathLike | None = None,
    *,
    trials: int | None = None,
    recompute: bool = False,
    options: dict[str, Any] | None = None,
    project: bool = False,
    timeout: float | str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    style: str | None = None,
    own_hardware: bool = False,
) -> Ranking:
    """Run your schemes on a suite's channels, and rank them among the stored rates of the built-in ones.

    Args:
        suite: Its name, from `list_suites`.
        schemes: Yours. Each may set its `bits` and `delays`, and on the suite `pilots` its `estimator`. Baselines that
            are not stored for its hardware are computed.
        out: A folder, as for `run`. It also gets `ranking.json`, `.tex`, `.png` and `.pdf`.
        trials: Take only the first so many.
        recompute: Run the baselines too. Only then do they have times.
        options: As in a `Scenario`, for your schemes.
        project: Likewise.
        timeout: Likewise.
        workers: As for `run`.
        scheduler: As for `run`.
        progress: As for `run`.
        style: "ieee" for a plot of one journal column.
        own_hardware: Rank only the schemes on the same hardware as one of yours.
    """
    instance("schemes", schemes, list | tuple, '[{"architecture": "phase", "method": solve}]')
    scenario = (chosen := suite_named(suite)).scenario
    if own_hardware and not schemes:
        raise InputError("To rank only your own hardware, name it with --architecture and --method.")
    most = scenario.trials or 1
    if (trials := most if trials is None else whole("trials", trials)) > most:
        raise InputError(f"{chosen.name} has {most} trials: ask for at most that many.")
    others, own = _line_up(scenario, _own_schemes(scenario, schemes, options))
    keys = {
        "schemes": [*others, *own],
        "trials": trials,
        "project": project or None,
        "timeout": timeout,
        "style": style,
    }
    setup, yours = Setup.of(scenario.updated(**keys)), [scheme.name for scheme in own]
    stored, found = load_results(chosen.file("nc")) if chosen.file("nc").exists() else None, fingerprints(setup, trials)
    if not (match := stored is not None and same_channels(stored, found)):
        warnings.warn(
            f"This installation's channels are not those that the rates of {chosen.name} were stored for, so the "
            "baselines are computed again. The ranking is fair, but its rates are not the suite's.",
            stacklevel=2,
        )
    names = [scheme.name for scheme in setup.scenario.schemes]
    known = functools.partial(enter_stored, stored, names, yours) if stored and match and not recompute else None
    results = run_setup(setup, out, workers, scheduler, progress, known)
    about = {"suite": chosen.name, "version": chosen.version, "trials": trials, "recomputed": known is None}
    release = release_of(stored if stored is not None and known else results)
    about |= {"measures": list(chosen.measures)}
    about |= {"channels_match": match, "release": release, "citation": _citation(chosen, trials, most, match, release)}
    classes = [part.kind.__name__ if part.digest else "" for part in (one.architecture for one in setup.parts)]
    results = results.assign(fingerprint=(("trial", "part"), found)).assign_coords(own_hardware=("scheme", classes))
    ceiling = bounds(setup, None if known is None else stored, trials)
    networks = xr.DataArray([_network_kind(setup, index) for index in range(len(names))], dims="scheme")
    bound = ceiling.sel(network=networks).reset_coords(drop=True).T
    ranking = Ranking.of(results.assign(ceiling=ceiling, bound=bound), yours, about, own_hardware=own_hardware)
    if out is not None:
        with atomic(Path(out) / "ranking.json") as scratch:
            scratch.write_text(json.dumps(ranking.summary, indent=1), encoding="utf-8")
        save_latex(as_latex(ranking.table), Path(out) / "ranking.tex")
        with for_files():
            save_figure(plot_ranking(ranking.summary, ranking.measure, setup.scenario.style), Path(out) / "ranking")
    return ranking
