"""The Java that Spark's scripts will run."""

import os
import re
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

from fairltc.errors import SetupError

OLDEST_JAVA = 17
_CURE = f"Install Java {OLDEST_JAVA} or 21 (such as Temurin or OpenJDK), and put it on the PATH or set JAVA_HOME."


@dataclass(frozen=True)
class Java:
    program: Path
    version: str


def find_java() -> Java:
    """The Java of JAVA_HOME, or else of the PATH. A SetupError if there is none that Spark runs on."""
    home = os.environ.get("JAVA_HOME")
    found = shutil.which("java", path=str(Path(home, "bin")) if home else None)
    if not found:
        cause = f"JAVA_HOME is {home}, which has no bin/java" if home else "there is no `java` on the PATH"
        raise SetupError(f"Spark needs Java, and {cause}. {_CURE}")
    program = Path(found).resolve()
    version = _version(program)
    if int(version.removeprefix("1.").split(".")[0]) < OLDEST_JAVA:
        raise SetupError(f"Spark needs Java {OLDEST_JAVA} or later, and {found} is version {version}. {_CURE}")
    return Java(program, version)


def _version(program: Path) -> str:
    release = program.parent.parent / "release"  # reading it saves starting a JVM
    if release.is_file():
        text = release.read_text(errors="replace")
    else:
        text = subprocess.run([program, "-version"], capture_output=True, text=True, errors="replace").stderr
    if match := re.search(r'(?:JAVA_VERSION=|version )"(\d[\d._]*)', text):
        return match[1]
    raise SetupError(f"Spark needs Java, and {program} does not tell its version: {text.strip()[:200]!r}. {_CURE}")
