"""Errors that cross from Spark's workers to the driver."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from fairltc import errors

# Spark passes on a worker's traceback as text. The message ends where the JVM, Connect or Python adds its own.
_END = r"\n\s*\tat |\n\nJVM stacktrace:|\n SQLSTATE: |\n\n(?:During handling|The above exc)|\Z"
_RAISED = re.compile(rf"^fairltc\.errors\.(\w+): (.*?)(?={_END})", re.MULTILINE | re.DOTALL)


@contextmanager
def user_errors() -> Iterator[None]:
    """Raise as itself a FairltcError that was raised inside a UDF, in place of Spark's wrapping of it."""
    try:
        yield
    except errors.FairltcError:
        raise
    except Exception as error:
        if raised := _RAISED.findall(str(error)):
            kind, message = raised[-1]
            raise getattr(errors, kind)(message.strip()) from None
        raise
