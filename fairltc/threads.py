"""How many threads this process may keep busy."""

import os


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    """One for each core, unless the environment's FAIRLTC_THREADS says otherwise."""
    return int(os.environ.get("FAIRLTC_THREADS") or 0) or cores()
