"""The threads of a local run. NumPy, Arrow and DuckDB release Python's lock while they work."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import TypeVar

from fairltc.threads import thread_count

T = TypeVar("T")


@dataclass(eq=False)
class _Pass:
    size: int
    done: int = 0


class Workers:
    def __init__(self) -> None:
        self.count = thread_count()
        self._pool = ThreadPoolExecutor(self.count, "fairltc")
        self._passes: list[_Pass] = []

    def run(self, tasks: Iterable[Callable[[], T]], expected: int) -> Iterator[T]:
        """Results in order. A task is drawn only when a thread is about to be free, which bounds memory."""
        pending: deque[Future[T]] = deque()
        self._passes.append(current := _Pass(expected))
        try:
            for task in tasks:
                pending.append(self._pool.submit(task))
                if len(pending) > self.count:
                    yield pending.popleft().result()
                    current.done += 1
            while pending:
                yield pending.popleft().result()
                current.done += 1
        finally:  # after a failure, nothing may go on writing
            wait([future for future in pending if not future.cancel()])
            self._passes.remove(current)

    def progress(self) -> tuple[int, int] | None:
        passes = [each for each in list(self._passes) if each.size]
        return (
            (sum(min(each.done, each.size) for each in passes), sum(each.size for each in passes)) if passes else None
        )

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
