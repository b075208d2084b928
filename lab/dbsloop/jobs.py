"""Independent jobs on several cores, with progress."""

import multiprocessing
import os
from collections.abc import Callable, Hashable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

_Key = TypeVar("_Key", bound=Hashable)


class Job(NamedTuple):
    function: Callable[..., Any]
    """At the top level of a module, so that another process can import it."""
    arguments: tuple[Any, ...]


@dataclass(frozen=True)
class Pool:
    workers: int | None = None
    """By default one for each core. With 1, the jobs run in this process."""

    def run(self, jobs: Mapping[_Key, Job], label: str) -> Iterator[tuple[_Key, Any]]:
        """Each job's key with its result, or with the exception that it raised, as they end."""
        console = Console(stderr=True)
        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        with Progress(
            *columns, console=console, transient=True, disable=not console.is_terminal
        ) as progress:
            yield from progress.track(self._results(jobs), len(jobs), description=label)

    def _results(self, jobs: Mapping[_Key, Job]) -> Iterator[tuple[_Key, Any]]:
        workers = min(self.workers or os.cpu_count() or 1, len(jobs))
        if workers <= 1:
            yield from ((key, _attempt(job)) for key, job in jobs.items())
            return
        executor = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
        try:
            keys = {executor.submit(_attempt, job): key for key, job in jobs.items()}
            yield from ((keys[future], future.result()) for future in as_completed(keys))
        finally:
            executor.shutdown(cancel_futures=True)


def _attempt(job: Job) -> Any:
    try:
        return job.function(*job.arguments)
    except Exception as error:
        return error
