"""News of a long stage, from a thread of its own."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from fairltc.runtimes.runtime import Runtime

log = logging.getLogger(__name__)
SECONDS_BETWEEN_REPORTS = 1.0


@contextmanager
def reporting(runtime: Runtime) -> Iterator[None]:
    """While the block runs, log how far the runtime has come. Each record has the attribute `progress`."""
    stopped = threading.Event()

    def report() -> None:
        while not stopped.wait(SECONDS_BETWEEN_REPORTS):
            done, parts = runtime.progress() or (0, 0)
            log.debug(f"{done} of {parts} parts of this pass" if parts else "working", extra={"progress": True})

    thread = threading.Thread(target=report, daemon=True)
    if log.isEnabledFor(logging.DEBUG):
        thread.start()
    try:
        yield
    finally:
        stopped.set()
        if thread.is_alive():
            thread.join()
