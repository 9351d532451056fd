"""A folder of sources with their config.yaml, written so that nobody else's files are overwritten."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from fairltc.addresses import is_uri
from fairltc.errors import StoreError

CONFIG_NAME = "config.yaml"


class StudyFolder:
    """A hidden receipt marks the folder as a command's own. It is a copy of the config, so an edit shows."""

    def __init__(self, path: str | Path, command: str, sources: Sequence[str]) -> None:
        """Refuse at once, before any work is done, if writing would destroy something."""
        if is_uri(str(path)):
            raise StoreError(f"{path}: fairltc {command} writes to a folder, not a URL. Give a local or mounted path.")
        self.path = Path(path).expanduser().absolute()
        self.config = self.path / CONFIG_NAME
        self._receipt = self.path / f".fairltc-{command}"
        self._contents = [self.config, *(self.path / name for name in sources)]
        with self._os_errors():
            self._check(command)

    def _check(self, command: str) -> None:
        if self.path.exists() and not self.path.is_dir():
            raise StoreError(f"{self.path} is a file. Give a folder.")
        present = [path for path in self._contents if path.exists()]
        if present and not self._receipt.exists():
            raise StoreError(f"{present[0]} was not written by fairltc {command}. Move it, or choose another folder.")
        if self.config in present and self.config.read_bytes() != self._receipt.read_bytes():
            raise StoreError(
                f"{self.config} has been edited since fairltc {command} wrote it. Rename it, or choose another folder."
            )

    @contextmanager
    def writing(self, config: str) -> Iterator[None]:
        """Clear the way for the sources. The config is written last, so a folder that has one is whole."""
        with self._os_errors():
            self.path.mkdir(parents=True, exist_ok=True)
            for path in self._contents:
                if path.is_dir() and not path.is_symlink():
                    shutil.rmtree(path)
                else:
                    path.unlink(missing_ok=True)
            self._receipt.write_text(config, encoding="utf-8")
            yield
            self.config.write_text(config, encoding="utf-8")

    @contextmanager
    def _os_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StoreError(
                f"{self.path} cannot be written: {error.strerror or error}. Choose another folder."
            ) from error
