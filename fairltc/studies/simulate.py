"""The simulated portfolio, as a folder that is ready to run."""

import logging
import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from numbers import Integral
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from fairltc.arrays import Ints
from fairltc.errors import ConfigError, StoreError
from fairltc.rows import Batches, Rows
from fairltc.studies import insurer_files
from fairltc.studies.folder import StudyFolder
from fairltc.studies.simulation import CONFIG, draw

_SOURCES = ("policies.parquet", "spells.parquet")
_CLAIMS_SOURCES = ("policies.csv", "claims.csv")
_POLICIES_PER_FILE = 100_000


def simulate(folder: str | Path, policies: int, seed: int, numbers: Callable[[int], Rows]) -> Path:
    """Write the portfolio as Parquet, with a config.yaml to run it, and return the path of the config.

    `numbers` is that of the runtime which draws the files.
    """
    _check(policies, seed)
    target = StudyFolder(folder, "simulate", _SOURCES)
    blocks = numbers(math.ceil(policies / _POLICIES_PER_FILE))
    with _writing(target, policies, seed, CONFIG):
        written = blocks.collect(partial(_write_blocks, target.path.absolute(), int(policies), int(seed)))
        if not all(file.exists() for files in written for file in files):
            raise StoreError(
                f"{target.path}: Spark wrote to a file system that this process does not see. "
                "Give a folder that both share."
            )
    return target.config


def simulate_claims(folder: str | Path, policies: int, seed: int) -> Path:
    """The same as a policy file and a claims file, in CSV."""
    _check(policies, seed)
    target = StudyFolder(folder, "simulate", _CLAIMS_SOURCES)
    with _writing(target, policies, seed, insurer_files.CONFIG):
        for block in range(math.ceil(policies / _POLICIES_PER_FILE)):
            tables = insurer_files.draw_files(_ids(block, policies), seed)
            for name, table in zip(_CLAIMS_SOURCES, tables, strict=True):
                table.to_pandas().to_csv(target.path / name, mode="a", header=not block, index=False)
    return target.config


def _check(policies: int, seed: int) -> None:
    if not isinstance(policies, Integral) or policies < 1:
        raise ConfigError(f"policies: {policies!r} is not a number of policies. Give a whole number from 1.")
    if not isinstance(seed, Integral) or not 0 <= seed < 2**31:
        raise ConfigError(f"seed: {seed!r} is out of range. Give a whole number from 0 to {2**31 - 1}.")


def _writing(target: StudyFolder, policies: int, seed: int, config: str) -> AbstractContextManager[None]:
    logging.getLogger(__name__).info("Simulating %s policies", f"{policies:,}")
    return target.writing(f"# A simulated care portfolio: {policies:,} policies, seed {seed}.\n{config}")


def _ids(block: int, policies: int) -> Ints:
    return np.arange(block * _POLICIES_PER_FILE, min((block + 1) * _POLICIES_PER_FILE, policies)) + 1


def _write_blocks(folder: Path, policies: int, seed: int, blocks: Batches) -> list[Path]:
    files = []
    for block in (block for batch in blocks for block in batch["id"].to_pylist()):
        for name, table in zip(_SOURCES, draw(_ids(block, policies), seed), strict=True):
            (folder / name).mkdir(parents=True, exist_ok=True)
            files.append(folder / name / f"part-{block:05}.parquet")
            pq.write_table(table, files[-1])
    return files
