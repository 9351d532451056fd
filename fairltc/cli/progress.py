"""Progress and notes on standard error: a line each, and in a terminal a spinner for the step under way."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from fairltc.notes import Caution

if TYPE_CHECKING:
    from rich.status import Status

_SECONDS_OF_SILENCE = 10  # after which a log gets a line of progress


class _Progress(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.started = time.monotonic()
        self.status: Status | None = None
        self.last_line = self.started

    def emit(self, record: logging.LogRecord) -> None:
        now, text = time.monotonic(), record.getMessage()
        if hasattr(record, "progress") and self.status:
            self.status.update(text)
        elif hasattr(record, "progress") and now - self.last_line >= _SECONDS_OF_SILENCE:
            self.print(f"[{now - self.started:4.0f}s]   {text}")
        elif record.levelno > logging.INFO:
            is_caution = isinstance(record.args, tuple) and any(isinstance(each, Caution) for each in record.args)
            self.print(f"{'warning' if is_caution else 'note'}: {text}")
        elif record.levelno == logging.INFO:
            self.print(f"[{now - self.started:4.0f}s] {text}", starts_a_step=True)

    def print(self, line: str, starts_a_step: bool = False) -> None:
        self.pause()
        print(line, file=sys.stderr)
        self.last_line = time.monotonic()
        if sys.stderr.isatty() and (self.status or starts_a_step):
            self.spin()

    def spin(self) -> None:
        from rich.console import Console

        self.status = self.status or Console(stderr=True).status("")
        self.status.update("")
        self.status.start()

    def pause(self) -> None:
        if self.status:
            self.status.stop()


@contextmanager
def progress() -> Iterator[None]:
    logger, handler = logging.getLogger("fairltc"), _Progress()
    level, propagate = logger.level, logger.propagate
    logger.setLevel(logging.DEBUG)
    logger.propagate = False
    logger.addHandler(handler)
    try:
        yield
    finally:
        handler.pause()
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagate


def show(result: object) -> None:
    """Print a command's result on standard output, clear of the spinner."""
    for handler in logging.getLogger("fairltc").handlers:
        if isinstance(handler, _Progress):
            handler.pause()
    print(result)
