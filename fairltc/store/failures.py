"""Failures of storage, reported as errors that a user can cure."""

from collections.abc import Iterator
from contextlib import contextmanager

from fairltc.errors import FairltcError, StoreError

# The words of the operating system, Hadoop, Delta and the catalogs; then the cause and the cure.
_KNOWN = (
    (
        ("No space left on device", "Disk quota exceeded", "QuotaExceededException", "File too large"),
        "the disk, or that of temporary files, is full. Complete runs are intact. "
        "Free some space, remove old runs or set output.skip, then run again",
    ),
    (
        ("LocalFilesystemAccessDenied",),
        "Spark on this Databricks compute cannot reach the driver's disk. Use output.schema, or a folder in /Volumes",
    ),
    (
        ("Permission denied", "Read-only file system", "AccessDenied", "AccessControlException", "PERMISSION_DENIED"),
        "permission is denied. Ask for access, or choose another place",
    ),
    (
        ("DELTA_CONCURRENT", "DELTA_METADATA_CHANGED", "DELTA_PROTOCOL_CHANGED", "TABLE_OR_VIEW_ALREADY_EXISTS"),
        "another job changed the same table at the same moment. Complete runs are intact. Run again",
    ),
    (
        ("No FileSystem for scheme", "FileSystem not found"),
        "Spark has no connector for that kind of storage. Check the address, or add the connector's JAR",
    ),
    (
        ("REQUIRES_SINGLE_PART_NAMESPACE", "CATALOG_NOT_FOUND", "NO_SUCH_CATALOG"),
        "Spark knows no such catalog. Check output.schema",
    ),
)
_DAMAGE = ("ArrowInvalid", "DeltaError", "TableNotFoundError", "DeltaProtocolError")


@contextmanager
def storage_errors(doing: str) -> Iterator[None]:
    """`doing` completes "Could not ...". A failure that is not the storage's passes through."""
    try:
        yield
    except FairltcError:
        raise
    except Exception as error:
        text = str(error)
        for signs, explanation in _KNOWN:
            if any(sign in text for sign in signs):
                raise StoreError(f"Could not {doing}: {explanation}.") from error
        from_files = isinstance(error, OSError) and not isinstance(error, ConnectionError)
        if from_files or (doing.startswith("read") and type(error).__name__ in _DAMAGE):
            raise StoreError(
                f"Could not {doing}: {text[:300]}. Check that its files are all there, and whole."
            ) from error
        raise
