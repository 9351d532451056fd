"""Paths as Spark writes and reads them."""

import re

from pyspark.sql import Column
from pyspark.sql import functions as F

from fairltc.addresses import as_dbfs, is_uri
from fairltc.sources.files.places import File

# The scheme and host, which Spark may write otherwise than the user did.
_ORIGIN = r"^[A-Za-z][A-Za-z0-9+.-]+:(//[^/]*)?"


def address(path: str) -> str:
    """A path of this machine as Spark must be given it: a bare one would be looked for on HDFS or DBFS."""
    path = as_dbfs(path)
    return path if is_uri(path) else f"file:/{path.lstrip('/')}"


def literal(path: str) -> str:
    """Spark takes every path for a glob."""
    return re.sub(r"([][{}*?\\])", r"\\\1", path)


def addresses(files: list[File]) -> list[str]:
    return [literal(address(file.path)) for file in files]


def key(file: File) -> str:
    """What `file_key` gives for the rows of this file."""
    return without_origin(address(file.path))


def without_origin(path: str) -> str:
    return re.sub(_ORIGIN, "", path)


def file_key() -> Column:
    """The path of the file that a row comes from."""
    return unquoted(F.regexp_replace("_metadata.file_path", _ORIGIN, ""))


def unquoted(text: Column) -> Column:
    return F.coalesce(F.try_url_decode(F.replace(text, F.lit("+"), F.lit("%2B"))), text)
