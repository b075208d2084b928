"""Independent jobs on several cores or on a Dask cluster, with progress."""

import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Hashable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from types import ModuleType
from typing import Any, NamedTuple, TypeVar

import cloudpickle
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from dbs_protocol.errors import DbsloopError, InputError, missing_extra
from dbsloop.config.own import packed, unpack

_Key = TypeVar("_Key", bound=Hashable)


class Job(NamedTuple):
    function: Callable[..., Any]
    arguments: tuple[Any, ...]


@dataclass(frozen=True)
class Pool:
    workers: int | None = None
    """The number of processes, by default one for each core. With 1, jobs run in this process."""
    scheduler: str | None = None
    """A Dask scheduler's address, to use its workers instead."""

    def run(self, jobs: Mapping[_Key, Job], label: str) -> Iterator[tuple[_Key, Any]]:
        """Each job's key with its result, or with the exception that it raised, as they end."""
        console = Console(stderr=True)
        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        workers = self.workers or os.cpu_count() or 1
        code = packed() if self.scheduler or workers > 1 else b""
        if self.scheduler:
            results = _on_cluster(
                {k: _sendable(job, code, True) for k, job in jobs.items()}, self.scheduler
            )
        elif workers == 1:
            results = ((key, _attempt(job)) for key, job in jobs.items())
        else:
            results = _on_cores({key: _sendable(job, code) for key, job in jobs.items()}, workers)
        with Progress(
            *columns, console=console, transient=True, disable=not console.is_terminal
        ) as progress:
            yield from progress.track(results, len(jobs), description=label)

    def gather(self, jobs: Mapping[_Key, Job], label: str) -> dict[_Key, Any]:
        """All results, in the jobs' order. The first failure is raised."""
        results = {}
        for key, result in self.run(jobs, label):
            if isinstance(result, Exception):
                raise result
            results[key] = result
        return {key: results[key] for key in jobs}


def _sendable(job: Job, code: bytes, afar: bool = False) -> Job:
    """Bundle a job with the user's own classes and, for a remote worker, the stimulus tables."""
    paths = {str(each["path"]) for each in _lookups(job.arguments) if afar}
    tables = {path: Path(path).read_bytes() for path in paths if Path(path).is_file()}
    # The usual pickle could not carry a function of the running script.
    return Job(_elsewhere, (cloudpickle.dumps(job), code, tables))


def _elsewhere(job: bytes, code: bytes, tables: dict[str, bytes]) -> Any:
    unpack(code)
    function, arguments = cloudpickle.loads(job)
    with TemporaryDirectory() as scratch:
        for number, strategy in enumerate(_lookups(arguments)):
            if content := tables.get(str(strategy["path"])):
                strategy["path"] = Path(scratch, f"{number}.json")
                strategy["path"].write_bytes(content)
        return function(*arguments)


def _lookups(node: Any) -> Iterator[dict[str, Any]]:
    """The settings of each strategy that plays a table."""
    if isinstance(node, dict) and node.get("kind") == "prc-lookup" and node.get("path"):
        yield node
    elif isinstance(node, dict | list | tuple):
        for child in node.values() if isinstance(node, dict) else node:
            yield from _lookups(child)


def _attempt(job: Job) -> Any:
    try:
        return job.function(*job.arguments)
    except Exception as error:
        return error


def _on_cores(left: dict[_Key, Job], workers: int) -> Iterator[tuple[_Key, Any]]:
    while left:
        try:
            for key, result in _in_processes(dict(left), workers):
                del left[key]
                yield key, result
        except BrokenProcessPool:
            # One of the first jobs left may have killed its process. Alone, each shows if it did.
            for key in list(left)[: workers + 1]:
                try:
                    yield from _in_processes({key: left.pop(key)}, 1)
                except BrokenProcessPool:
                    yield key, DbsloopError("its process died")


@contextmanager
def _safe_import_path() -> Iterator[None]:
    """Keep the working directory off the import path of the Python processes that start meanwhile.

    multiprocessing starts them with `python -c`, which would import a `pickle.py` from a folder
    that someone else made.
    """
    was_unset = not os.environ.get("PYTHONSAFEPATH")
    os.environ["PYTHONSAFEPATH"] = "1"
    try:
        yield
    finally:
        if was_unset:
            del os.environ["PYTHONSAFEPATH"]


def _in_processes(jobs: dict[_Key, Job], workers: int) -> Iterator[tuple[_Key, Any]]:
    context = multiprocessing.get_context("spawn")
    others = set(multiprocessing.active_children())
    # Ctrl-C is for this process to act on.
    ignore_interrupt = signal.signal, (signal.SIGINT, signal.SIG_IGN)
    with _safe_import_path():  # This starts the resource tracker, and `submit` starts the workers.
        executor = ProcessPoolExecutor(workers, context, *ignore_interrupt)
    try:
        # Or each worker would run the user's script again, from its first line.
        main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
        try:
            with _safe_import_path():
                keys = {executor.submit(_attempt, job): key for key, job in jobs.items()}
        finally:
            sys.modules["__main__"] = main
        yield from ((keys[future], future.result()) for future in as_completed(keys))
    except BaseException:
        for process in set(multiprocessing.active_children()) - others:
            process.kill()
        raise
    finally:
        executor.shutdown(cancel_futures=True)


def _on_cluster(jobs: Mapping[_Key, Job], address: str) -> Iterator[tuple[_Key, Any]]:
    try:
        import distributed
    except ImportError:
        raise missing_extra("distributed", "--scheduler") from None
    try:
        client = distributed.Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}.") from None
    with client:
        # Dask gives the jobs of a worker that dies to the others.
        keys = {client.submit(_attempt, job, pure=False): key for key, job in jobs.items()}
        for future in distributed.as_completed(list(keys)):
            key = keys.pop(future)
            try:
                yield key, future.result()
            except Exception as error:
                yield key, error
