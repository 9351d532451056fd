"""Entry points. Exit status: 0 done, 2 bad configuration or input, 1 anything else."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence

from fairltc.cli.commands import app
from fairltc.cli.progress import progress
from fairltc.errors import FairltcError

# At Python's default, collecting garbage takes a tenth of the time of the imports, which are most of a quote.
_OBJECTS_PER_COLLECTION = 100_000


def main(arguments: Sequence[str] | None = None) -> None:
    """For a shell."""
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)  # a last collection of everything would only delay the exit
    try:
        with progress():
            app(arguments, prog_name="fairltc")
    except FairltcError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def job(arguments: Sequence[str]) -> None:
    """For the scripts in jobs/, which stay on Spark unless the configuration says otherwise."""
    from fairltc.runtimes.choice import preferring_spark

    with preferring_spark("a script for spark-submit"):
        main(arguments)


def task(arguments: Sequence[str] | None = None) -> None:
    """For a Databricks wheel task: returns on success and raises on failure, and never exits."""
    from fairltc.runtimes.choice import preferring_spark

    with progress(), preferring_spark("a Databricks task"):
        if status := app(arguments, prog_name="fairltc-task", standalone_mode=False):
            raise RuntimeError(f"fairltc was stopped, with status {status}")
