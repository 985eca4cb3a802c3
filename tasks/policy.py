"""How every task is run: never cached, retried only for faults that pass, failed if its step is."""

import errno
import time
from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any

import duckdb
from prefect import Task, task
from prefect.cache_policies import NO_CACHE

from rotorwatch.core.errors import ConfigurationError, RotorwatchError, explain
from rotorwatch.pipeline.records import note_unexpected
from rotorwatch.pipeline.run import Run, Step, StepStatus

_PASSING = {
    errno.EAGAIN, errno.EBUSY, errno.EINTR, errno.EIO, errno.ESTALE, errno.ETIMEDOUT,
    errno.EHOSTDOWN, errno.EHOSTUNREACH, errno.ENETDOWN, errno.ENETUNREACH,
}  # fmt: skip


def is_passing_fault(error: BaseException | None) -> bool:
    """A busy or briefly absent share may come back. Bad data, a full disk or a bug will not."""
    while error is not None:
        if isinstance(error, ConnectionError | TimeoutError):
            return True
        if isinstance(error, OSError) and error.errno in _PASSING:
            return True
        error = error.__cause__
    return False


def _should_retry(task: Any, task_run: Any, state: Any) -> bool:
    return isinstance(state.data, BaseException) and is_passing_fault(state.data)


class StepFailedError(RotorwatchError):
    """The step ran to its end and stored what it could, but part of it failed."""

    def __init__(self, steps: list[Step]) -> None:
        super().__init__("; ".join(step.summary[0] for step in steps if step.has_failed))
        self.steps = steps


def step_task(name: str) -> Callable[[Callable[..., Step | list[Step]]], Task[..., list[Step]]]:
    def decorate(work: Callable[..., Step | list[Step]]) -> Task[..., list[Step]]:
        @wraps(work)
        def checked(*arguments: Any, **named: Any) -> list[Step]:
            done = work(*arguments, **named)
            steps = done if isinstance(done, list) else [done]
            if any(step.has_failed for step in steps):
                raise StepFailedError(steps)
            return steps

        return task(
            name=name, task_run_name=name, cache_policy=NO_CACHE, persist_result=False, retries=2,
            retry_delay_seconds=[2, 20], retry_condition_fn=_should_retry,
        )(checked)  # fmt: skip

    return decorate


def require(run: Run, step: Task[..., list[Step]], *arguments: Any) -> None:
    """Run a step that must reach its end for anything to be published."""
    started = time.perf_counter()
    try:
        steps = step(run, *arguments)
    except StepFailedError as failure:
        steps = failure.steps
    run.summary.steps += [replace(each, seconds=time.perf_counter() - started) for each in steps]


def attempt(run: Run, step: Task[..., list[Step]], *arguments: Any) -> None:
    """Run a step whose error is recorded, and does not stop the others."""
    started = time.perf_counter()
    try:
        require(run, step, *arguments)
    except duckdb.FatalException:
        raise  # as on a full disk: the draft is lost, and later errors would not say why
    except Exception as error:
        is_usage = isinstance(error, ConfigurationError)
        lines = [explain(error), *note_unexpected(run.workspace, error)]
        status = StepStatus.MISCONFIGURED if is_usage else StepStatus.FAILED
        run.summary.steps.append(Step(step.name, status, lines, time.perf_counter() - started))
