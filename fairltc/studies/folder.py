"""A folder of sources with their config.yaml, written so that nobody else's files are overwritten."""

import hashlib
import json
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from fairltc.addresses import is_uri
from fairltc.errors import StoreError

CONFIG_NAME = "config.yaml"


class StudyFolder:
    """Hidden receipts mark the files as a command's own: a copy of the config, and the sources' digests."""

    def __init__(self, path: str | Path, command: str, sources: Sequence[str]) -> None:
        """Refuse at once, before any work is done, if writing would destroy something."""
        if is_uri(str(path)):
            raise StoreError(f"{path}: fairltc {command} writes to a folder, not a URL. Give a local or mounted path.")
        self.path = Path(path).expanduser().absolute()
        self.config = self.path / CONFIG_NAME
        self._receipt = self.path / f".fairltc-{command}"
        self._digests = self.path / f".fairltc-{command}-sources"
        self._sources = [self.path / name for name in sources]
        self._contents = [self.config, *self._sources]
        with self._os_errors():
            self._check(command)

    def _check(self, command: str) -> None:
        if self.path.exists() and not self.path.is_dir():
            raise StoreError(f"{self.path} is a file. Give a folder.")
        present = [path for path in self._contents if path.exists()]
        if present and not self._receipt.exists():
            raise StoreError(f"{present[0]} was not written by fairltc {command}. Move it, or choose another folder.")
        edited = (
            [self.config] if self.config in present and self.config.read_bytes() != self._receipt.read_bytes() else []
        )
        if self._digests.exists():
            written = json.loads(self._digests.read_text())
            edited += [path for path in self._sources if path in present and _digest(path) != written.get(path.name)]
        if edited:
            raise StoreError(
                f"{edited[0]} has been edited since fairltc {command} wrote it. Rename it, or choose another folder."
            )

    @contextmanager
    def writing(self, config: str) -> Iterator[None]:
        """Clear the way for the sources. The config is written last, so a folder that has one is whole."""
        with self._os_errors():
            self.path.mkdir(parents=True, exist_ok=True)
            for path in (self._digests, *self._contents):
                if path.is_dir() and not path.is_symlink():
                    shutil.rmtree(path)
                else:
                    path.unlink(missing_ok=True)
            self._receipt.write_text(config, encoding="utf-8")
            yield
            self._digests.write_text(json.dumps({path.name: _digest(path) for path in self._sources if path.exists()}))
            self.config.write_text(config, encoding="utf-8")

    @contextmanager
    def _os_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StoreError(
                f"{self.path} cannot be written: {error.strerror or error}. Choose another folder."
            ) from error


def _digest(source: Path) -> str:
    """Of a file, or of the visible files in a folder."""
    digest = hashlib.sha256()
    for file in filter(Path.is_file, [source, *sorted(source.rglob("[!.]*"))]):
        with file.open("rb") as content:
            digest.update(hashlib.file_digest(content, "sha256").digest())
    return digest.hexdigest()
