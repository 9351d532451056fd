"""Fair pricing of long-term insurance, on a laptop or on Spark.

The names that `import fairltc` gives are the whole public API, with the objects that they return. Submodules are
internal and may change. Whatever the caller can cure raises `fairltc.FairltcError`, whose message names the place, the
cause and the cure. Progress goes to the logger `fairltc` at level INFO, and notes at level WARNING.

The examples of each function go on from this one, which writes a small simulated book and prices it.

Examples:
    >>> import fairltc
    >>> config = fairltc.simulate("book", policies=3000)
    >>> run = fairltc.run(config, "out", run_id="first")
    >>> applicants = "book/policies.parquet"
"""

import importlib
from typing import TYPE_CHECKING, Any

from fairltc.errors import FairltcError
from fairltc.version import __version__

if TYPE_CHECKING:
    from fairltc.api.running import check, demo, run, run_stage, simulate
    from fairltc.api.stored import Run, compare, export, list_runs, open_run, quote, remove_runs
    from fairltc.config.loading import load_config
    from fairltc.studies.hrs.made_up import simulate_hrs
    from fairltc.studies.hrs.sample import prepare_hrs

__all__ = [
    "FairltcError",
    "Run",
    "__version__",
    "check",
    "compare",
    "demo",
    "export",
    "list_runs",
    "load_config",
    "open_run",
    "prepare_hrs",
    "quote",
    "remove_runs",
    "run",
    "run_stage",
    "simulate",
    "simulate_hrs",
]
_MODULES = ("config.loading", "api.stored", "api.running", "studies.hrs.sample", "studies.hrs.made_up")


def __getattr__(name: str) -> Any:
    """Each name is imported on first use, so that a quote starts fast."""
    if name in __all__:
        modules = (importlib.import_module(f"fairltc.{module}") for module in _MODULES)
        return next(getattr(module, name) for module in modules if hasattr(module, name))
    raise AttributeError(f"module 'fairltc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
