"""Telling paths on this machine from URIs."""

import os
import re
from pathlib import Path


def is_uri(address: str) -> bool:
    """True for s3://bucket/x and dbfs:/x, but not for C:/x."""
    return re.match(r"[A-Za-z][A-Za-z0-9+.-]+:/", address) is not None


def without_file_scheme(address: str) -> str:
    return re.sub(r"^file:(//(localhost)?(?=/))?", "", address)


def local_path(address: str) -> Path | None:
    """The path on this machine, which need not exist, or None for an address that only Spark reaches."""
    if address.startswith("file:"):
        return Path(without_file_scheme(address))
    return None if is_uri(address) else Path(address).expanduser()


def on_databricks() -> bool:
    return "DATABRICKS_RUNTIME_VERSION" in os.environ


def as_dbfs(address: str) -> str:
    """Spark's address for a path under which Databricks mounts its storage. Any other is unchanged."""
    return re.sub(r"^/(dbfs/|(?=Volumes/))", "dbfs:/", address) if on_databricks() else address


def as_mounted(address: str) -> str:
    """The reverse of `as_dbfs`: where the driver of a Databricks cluster sees a dbfs: address."""
    mounted = re.sub(r"^dbfs:/+(Volumes/)?", lambda match: "/Volumes/" if match[1] else "/dbfs/", address)
    return mounted if on_databricks() else address
