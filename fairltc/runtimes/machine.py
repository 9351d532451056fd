"""What this machine has, and how much of it a run's sources would take."""

import glob
import os
from contextlib import suppress
from pathlib import Path

from fairltc.config.settings import Config

_PLAIN_TEXT = (".csv", ".txt", ".tsv")
_COMPRESSION = 4
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_memory() -> int:
    """In bytes. A container may be allowed less than its host has free."""
    import psutil

    limits = [psutil.virtual_memory().available]
    for file in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text()))
    return min(limits)


def text_bytes(config: Config) -> int | None:
    """About how large the sources would be as text. None where one is not on this machine."""
    size = 0
    for source in dict.fromkeys(map(str, config.sources)):
        with suppress(OSError):
            paths = [source] if os.path.lexists(source) else glob.glob(source, recursive=True)  # noqa: PTH207
            if paths:
                size += sum(_text_bytes(Path(path)) for path in paths)
                continue
        return None
    return size


def _text_bytes(path: Path) -> int:
    if path.is_dir():
        return sum(map(_text_bytes, path.iterdir()))
    return path.stat().st_size * (1 if path.suffix.lower() in _PLAIN_TEXT else _COMPRESSION)
