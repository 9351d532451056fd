"""The store behind an address: a folder on this machine, or a place that only Spark reaches."""

from __future__ import annotations

import os
from functools import partial
from typing import TYPE_CHECKING

from fairltc.addresses import as_dbfs, local_path
from fairltc.config.output import Output
from fairltc.errors import ConfigError
from fairltc.runtimes.spark.store.catalog import Catalog
from fairltc.runtimes.spark.store.folder import Folder
from fairltc.store.failures import storage_errors
from fairltc.store.local import LocalFolder
from fairltc.store.place import Place
from fairltc.store.runs import Store

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


def open_store(output: Output | str | os.PathLike[str], spark: SparkSession | None = None) -> Store:
    """The store of a configuration's `output`, or of a folder or URI in either format. Creates nothing."""
    if isinstance(output, str | os.PathLike):
        address, format_, report = os.fspath(output), None, None
    elif output.schema_:
        return Store(Catalog(output.schema_, spark), output.report)
    else:
        address, format_, report = output.path or "", output.format, output.report
    if not address:
        raise ConfigError("output: there is no place for the tables. Set output.path or output.schema.")
    with storage_errors(f"read {address}"):
        place = _folder(as_dbfs(address), format_, spark)  # a mounted path looks local, but takes no locks
    return Store(place, report or f"{place.label}/report.html")


def _folder(address: str, format_: str | None, spark: SparkSession | None) -> Place:
    if path := local_path(address):
        return LocalFolder(path, format_, partial(Folder, spark=spark))
    if format_ is None:
        runs = Folder(address, "parquet", spark).describe("runs")
        format_ = "parquet" if runs and runs.format == "parquet" else "delta"
    return Folder(address, format_, spark)
