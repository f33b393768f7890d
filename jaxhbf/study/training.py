"""Training a method's array fields through `design` and the objective, with Adam."""

import contextlib
import itertools
import math
import os
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from dask.system import CPU_COUNT
from jaxtyping import Array

from jaxhbf.io.memory import memory_limit
from jaxhbf.io.parameters import Trained, load_parameters, named_parameters, read_trained, write_trained
from jaxhbf.methods.design import traced_design
from jaxhbf.methods.method import Method
from jaxhbf.methods.outside.outside import UserMethod
from jaxhbf.numerics import checks
from jaxhbf.numerics.errors import InputError
from jaxhbf.study.engine.outside.pool import Caller
from jaxhbf.study.engine.plan import Plan, make_plan
from jaxhbf.study.engine.progress import note, progress_bar
from jaxhbf.study.engine.stages import evaluation_of, problem_of
from jaxhbf.study.engine.trial import Runner
from jaxhbf.study.engine.workers import open_workers
from jaxhbf.study.exporting import require_training_channels, scenario_or_suite
from jaxhbf.study.job.build import build_job
from jaxhbf.study.job.job import Goal, Job, Radio
from jaxhbf.study.job.memory import require_memory, working_bytes
from jaxhbf.study.job.remarks import trained_for
from jaxhbf.study.job.setup import Setup
from jaxhbf.study.job.warnings import channel_warnings
from jaxhbf.study.plots.convergence import plot_validation
from jaxhbf.study.plots.files import save_plot
from jaxhbf.study.scenario.description import plain_data
from jaxhbf.study.scenario.scenario import Scenario
from jaxhbf.study.scenario.settings import MOST_COUNT, SETTINGS
from jaxhbf.study.sources.source import Drawn

CHECKS = 20
"""The validations of a training. Each is a checkpoint, and there are more if those would be far apart."""
CHECKPOINT_SECONDS = 60
VALIDATION_TRIALS = 32
MOST_DRAWN = 2**29
MOST_TRAINED = 2**28
"""The most channels of a whole training, which are all numbered below `MOST_DRAWN`."""
GRADIENT_MEMORY = 4
"""The memory of a design with its gradient, over that of a design."""


def _is_same_training(trained: Trained, conditions: dict[str, Any]) -> bool:
    """Whether it differs in no more than its length."""
    return trained.conditions | {"steps": None} == conditions | {"steps": None}


def _beside(out: Path) -> Iterator[Path]:
    for number in itertools.count(1):
        yield out.with_stem(f"{out.stem}_other" + (f"-{number}" if number > 1 else ""))


def working_file(out: Path, conditions: dict[str, Any]) -> Path:
    """The file for the checkpoints. That is `out`, unless it holds another training. Any other file is refused."""
    if not out.exists() or _is_same_training(read_trained(out), conditions):
        return out

    def is_usable(file: Path) -> bool:
        with contextlib.suppress(InputError):
            return not file.exists() or _is_same_training(read_trained(file), conditions)
        return False

    return next(filter(is_usable, _beside(out)))


def swap(out: Path, other: Path) -> None:
    """Exchange two files' names. Whenever this is cut off, both trainings are still there."""
    spare = next(file for file in _beside(out) if not file.exists())
    for source, target in ((out, spare), (other, out), (spare, other)):
        os.replace(source, target)


class Training(NamedTuple):
    """What `train` found.

    Attributes:
        method: With the parameters that were best on the validation channels.
        steps: Those after which it was validated, from 0.
        validation: The mean objective at each.
    """

    method: Method
    steps: np.ndarray
    validation: np.ndarray


def merit_and_slope(radio: Radio, goal: Goal, rest: Method, parameters: Method, drawn: Drawn) -> tuple[Any, Method]:
    """What is ascended, the objective as a study reports it, and the gradient of the first in the `parameters`."""

    def merit(parameters: Method) -> tuple[Array, Array]:
        method, problem = eqx.combine(parameters, rest), problem_of(radio, goal, drawn.seen)
        found = traced_design(problem, method, drawn.key, differentiable=True, analog_csi=drawn.analog_csi)
        delivery = evaluation_of(radio, goal, drawn, found).delivery()
        return goal.objective.merit(delivery), goal.objective.value(delivery)

    return jax.value_and_grad(merit, has_aux=True)(parameters)


class _Samples:
    """The training trials. The first few are for validation alone, and the points of a sweep take turns."""

    def __init__(self, setup: Setup, plan: Plan, caller: Caller) -> None:
        self.setup, self.caller, self.jobs = setup, caller, [job for _, job in plan.cells]
        self.count = setup.ensemble.size if setup.ensemble.arrays else MOST_DRAWN
        if self.count < 2:
            raise InputError(
                "Training needs more channels than this file has: one to validate on, and one to learn from."
            )
        self.for_validation = min(VALIDATION_TRIALS, max(self.count // 5, 1))

    def trials(self, step: int, batch: int) -> list[int]:
        """Those of one step."""
        size = self.count - self.for_validation
        return [self.for_validation + index % size for index in range(step * batch, (step + 1) * batch)]

    def evaluate(self, method: Method, trial: int) -> tuple[Any, Method]:
        """The merit and the objective of one trial's design, and the merit's gradient."""
        job, (parameters, rest) = self.jobs[trial % len(self.jobs)], eqx.partition(method, eqx.is_inexact_array)
        runner = Runner.of(self.setup, job, trial, self.caller)
        drawn = runner.acquire(runner.draw()).drawn
        with runner.running():
            return jax.block_until_ready(
                runner.compiled(merit_and_slope, (job.radio, job.goal, rest), parameters, drawn)()
            )


def _trainable(setup: Setup) -> Method:
    if len(schemes := setup.scenario.schemes) != 1:
        raise InputError(
            f"Training is for one scheme, and this has {len(schemes)}: give one --architecture and --method."
        )
    for name in (name for name in setup.scenario.sweep or () if setup.parts[0].method.takes_option(name)):
        raise InputError(f"Training is for one method, so its option {name} cannot be swept: give one value.")
    method = build_job(setup).method
    if isinstance(method, UserMethod) or not named_parameters(method.with_parameters()):
        raise InputError(
            f"{method.name} has nothing to train. Use unfolded, or your own subclass of Method with array fields. For "
            "another framework, `jaxhbf export --split train` writes channels."
        )
    return method.with_parameters()


def _conditions(setup: Setup, job: Job, **how: Any) -> dict[str, Any]:
    """All that a training depends on."""
    conditions = {"trained_for": trained_for(setup, 0), "file": setup.ensemble.whole, "seed": setup.scenario.seed}
    conditions |= how | {"start": job.key.identity + job.key.code}
    # Release 0.3 left these out of the training, so one of its files is not continued under them.
    impairments = [name for name in ("converter_bits", "phase_error") if name in job.key.traced]
    return plain_data(conditions | ({"through": impairments} if impairments else {}))


def _is_rival(file: Path, conditions: dict[str, Any]) -> bool:
    """Whether the file's training is of the same method for the same scenario, so that the two can be compared."""
    theirs = read_trained(file).conditions
    return all(theirs.get(name) == conditions[name] for name in ("trained_for", "file", "start"))


def _remark(asked: Scenario, setup: Setup, say: Callable[[str], None]) -> None:
    """On how the channels were read, and on keys that a training does not use."""
    unused = [name for name in ("trials", "metric", "project", "power_budget", "min_rate") if getattr(asked, name)]
    unused += [name for name in asked.settings if SETTINGS[name].part in ("power", "report")]
    if unused:
        say(f"These have no effect on a training: {', '.join(unused)}.")
    if setup.ensemble.description:
        say(setup.ensemble.description)
    for doubt in channel_warnings(setup):
        warnings.warn(doubt, stacklevel=3)


def train(
    scenario: Scenario | str | os.PathLike,
    out: str | os.PathLike,
    *,
    steps: int = 400,
    batch: int = 4,
    learning_rate: float = 0.02,
    allow_code: bool = False,
    progress: bool = True,
) -> Training:
    """Train the array fields of a scenario's one method, on channels that no study draws.

    The same call continues an interrupted training, and one with more `steps` goes on from a finished one. A study
    takes the result with `options={"parameters": out}`.

    If `out` holds another training, that stays there until this one has finished, and is then kept beside it, with
    `_other` in its name. If it is for the same scenario and is better, it stays in `out`, and this one gets that name.

    Args:
        scenario: A `Scenario` or its file, with one scheme. The points of a sweep take turns.
        out: A `.npz` file for the parameters. The validation curve is drawn beside it.
        steps: Those of Adam.
        batch: The channels of each step.
        learning_rate: The first step's. It falls along a cosine.
        allow_code: Run the code that a scenario file names.
        progress: Show a progress bar and notes on standard error.
    """
    if (out := Path(out)).suffix.lower() != ".npz" or not out.parent.is_dir():
        raise InputError(f"Trained parameters go into a .npz file in a folder that exists, and not into {out}.")
    steps, batch, say = checks.count("steps", steps), checks.count("batch", batch), note if progress else lambda _: None
    checks.scalar("learning_rate", learning_rate, above=0)
    if batch > MOST_COUNT or steps * batch > MOST_TRAINED:
        raise InputError(f"batch may be at most {MOST_COUNT:,}, and steps times batch at most {MOST_TRAINED:,}.")
    asked = scenario_or_suite(scenario, allow_code)
    setup = Setup.of(asked.updated(split="train", trials=None, metric=None))
    method, plan = _trainable(setup), make_plan(setup)
    for job in plan.jobs:
        require_memory(job, memory_limit(), GRADIENT_MEMORY)
    job = plan.first_jobs[0]
    fitting = memory_limit() // max(GRADIENT_MEMORY * working_bytes(one) for one in plan.jobs)
    _remark(asked, setup, say)
    conditions = _conditions(setup, job, steps=steps, batch=batch, learning_rate=learning_rate)
    file, trained_on = working_file(out, conditions), setup.ensemble.fingerprints()
    saved = read_trained(file) if file.exists() else Trained({}, conditions, np.zeros((0, 2)), [])
    first = int(saved.curve[-1, 0]) if saved.state else 0
    if file != out:
        say(f"{out} holds another training, so this one is saved as {file} until it has finished.")
    if saved.state:
        say(f"{file} holds this training up to step {first} of {steps}.")
    schedule = optax.cosine_decay_schedule(learning_rate, steps)
    optimiser = optax.chain(optax.clip_by_global_norm(1.0), optax.adam(schedule))

    @eqx.filter_jit
    def update(method: Method, moments: optax.OptState, slopes: list[Method]) -> tuple[Method, optax.OptState]:
        # A channel on which the design degenerates has no gradient, and must not spoil the others'.
        descent = jax.tree.map(
            lambda *each: -jnp.nan_to_num(jnp.stack(each), posinf=0, neginf=0).mean(0).conj(), *slopes
        )
        changes, moments = optimiser.update(descent, moments)
        return eqx.apply_updates(method, changes), moments

    with (
        jax.enable_x64(setup.scenario.double),
        open_workers(1, None, setup.scenario.timeout, say) as pool,
        ThreadPoolExecutor(1 if job.functions else min(CPU_COUNT, fitting)) as threads,
    ):
        require_training_channels(setup, pool.caller)
        samples, (arrays, rest) = _Samples(setup, plan, pool.caller), eqx.partition(method, eqx.is_inexact_array)
        moments = optimiser.init(arrays)  # pyright: ignore
        if saved.state:
            arrays, moments = jax.tree.unflatten(jax.tree.structure((arrays, moments)), saved.state)
        method = eqx.combine(arrays, rest)

        def on_trials(method: Method, trials: Iterable[int]) -> list[tuple[Any, Method]]:
            return list(threads.map(lambda trial: samples.evaluate(method, trial), trials))

        def on_validation(method: Method) -> float:
            return float(np.mean([value for (_, value), _ in on_trials(method, range(samples.for_validation))]))

        def validate(step: int) -> Trained:
            mean = on_validation(method)
            if not step and not math.isfinite(mean):
                raise InputError(f"The objective of {method.name} is not finite before any training.")
            best = named_parameters(method) if not step or mean > np.nanmax(saved.curve[:, 1]) else saved.parameters
            state = jax.tree.leaves((eqx.filter(method, eqx.is_inexact_array), moments))
            checked = Trained(best, conditions, np.vstack([saved.curve, [step, mean]]), state, trained_on)
            write_trained(file, checked)
            return checked

        samples.evaluate(method, 0)  # This thread compiles, and the others then need not.
        with progress_bar(max(steps - first, 0), show=progress, unit="steps") as advance:
            saved, checked_at = saved if saved.state else validate(0), time.monotonic()
            for step in range(first + 1, steps + 1):
                method, moments = update(
                    method, moments, [slope for _, slope in on_trials(method, samples.trials(step - 1, batch))]
                )
                due = step % math.ceil(steps / CHECKS) == 0 or time.monotonic() > checked_at + CHECKPOINT_SECONDS
                if due or step == steps:
                    saved, checked_at = validate(step), time.monotonic()
                advance(1)
        found = Training(load_parameters(file, method), saved.curve[:, 0].astype(int), saved.curve[:, 1])
        if (
            file != out
            and _is_rival(out, conditions)
            and on_validation(load_parameters(out, method)) > np.nanmax(found.validation)
        ):
            warnings.warn(
                f"The parameters in {out} are better, and stay there. This training is in {file}.", stacklevel=2
            )
        elif file != out:
            swap(out, file)
            say(f"The training that {out} held before is now in {file}.")
            file = out
    picture = file.with_name(f"{file.stem}_validation.png")
    save_plot(picture, plot_validation, found.steps, found.validation, job.goal.objective.name)
    say(f"Wrote {file} and {picture.name}. Use them with: --option parameters={file}")
    return found
