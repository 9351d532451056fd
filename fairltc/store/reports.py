"""The report's file, which is replaced whole or not at all."""

import logging
import re
import uuid
from pathlib import Path

from fairltc.addresses import as_mounted, local_path
from fairltc.errors import StoreError
from fairltc.store.local import check_writable
from fairltc.store.place import Place


def check_report(address: str) -> None:
    if path := local_path(address):
        if path.is_dir():
            raise StoreError(f"The report would be {path}, which is a folder. Name a file in output.report.")
        check_writable(path.absolute().parent)


def save_report(html: str, address: str, place: Place) -> None:
    address = as_mounted(address)
    if path := local_path(address):
        _replace_file(path, html.encode())
    elif not _upload(address, html.encode()):
        if not address.lower().endswith((".html", ".htm")):
            raise StoreError(
                f"Only Spark reaches {address}, and it would erase a folder of that name to write the report. "
                "Give an address that ends in .html; `fairltc report` builds the page again."
            )
        place.save_text(html, address)
        logging.getLogger(__name__).warning(
            "Only Spark reaches %s, so it is a folder: its one file is the page", address
        )


def _replace_file(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _upload(address: str, content: bytes) -> bool:
    """Whether Arrow reaches the address. An object store shows a file only once it is whole."""
    from pyarrow import ArrowException, fs

    try:
        system, path = fs.FileSystem.from_uri(re.sub(r"^s3[an]:", "s3:", address))
        with system.open_output_stream(path, compression=None) as stream:
            stream.write(content)
    except (ArrowException, OSError):
        return False
    return True
