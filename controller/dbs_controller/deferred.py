"""Slow work, done in slices between frames, whose result still comes at a fixed sample."""

from collections.abc import Generator
from typing import Generic, TypeVar

_Result = TypeVar("_Result")

Work = Generator[None, None, _Result]
"""It yields between slices, each well under a millisecond."""


class Deferred(Generic[_Result]):
    """A thread would hold the interpreter's lock against the next frame, and end at a time that
    `dbsloop verify` could not repeat."""

    def __init__(self, work: Work[_Result], due: int) -> None:
        self.due = due
        self._work = work
        self._results: list[_Result] = []

    @property
    def done(self) -> bool:
        return bool(self._results)

    def advance(self) -> None:
        if not self._results:
            try:
                next(self._work)
            except StopIteration as end:
                self._results.append(end.value)

    def result(self) -> _Result:
        """Whatever slices are left are done now."""
        while not self._results:
            self.advance()
        return self._results[0]


class Periodic(Generic[_Result]):
    """At most one piece of deferred work at a time, as for the analysis of each hop."""

    def __init__(self) -> None:
        self._pending: Deferred[_Result] | None = None

    def start(self, work: Work[_Result]) -> None:
        self._pending = Deferred(work, 0)

    def advance(self) -> bool:
        """Do one slice. Return False if there was none to do."""
        if self._pending is None or self._pending.done:
            return False
        self._pending.advance()
        return True

    def result(self) -> _Result | None:
        """Finish the work and forget it. Return None if there was none."""
        pending, self._pending = self._pending, None
        return pending.result() if pending else None


def complete(work: Work[_Result]) -> _Result:
    """Do all of it now, as an offline analysis does."""
    return Deferred(work, 0).result()
