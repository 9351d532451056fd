"""Delta Lake's JARs, which the delta-spark package does not ship."""

import logging
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import pyspark

from fairltc.errors import SetupError, require
from fairltc.runtimes.spark.session.folders import cache_folder, spark_home
from fairltc.runtimes.spark.session.java import find_java

_GROUPS = ("io.delta", "io.unitycatalog")  # Spark has the rest of Delta's dependencies, in versions of its own
_FETCH_SECONDS = 600


@dataclass(frozen=True)
class Artifact:
    """The Maven artifact of Delta Lake for one version of Spark."""

    name: str
    version: str

    @classmethod
    def matching(cls, spark_version: str, delta_version: str) -> "Artifact":
        # From Delta 4.1 there is one artifact for each minor version of Spark.
        spark = "" if delta_version.startswith("4.0.") else "_" + ".".join(spark_version.split(".")[:2])
        return cls(f"delta-spark{spark}_2.13", delta_version)

    @classmethod
    def installed(cls) -> "Artifact":
        require("delta", "spark", "Writing Delta tables")
        return cls.matching(pyspark.__version__, metadata.version("delta-spark"))

    @property
    def folder(self) -> Path:
        return cache_folder() / "jars" / f"{self.name}-{self.version}"

    def __str__(self) -> str:
        return f"io.delta:{self.name}:{self.version}"


def delta_jars() -> list[Path]:
    """The JARs to add to Spark: those in FAIRLTC_JARS, none if Spark has its own, or else fetched once and kept."""
    jars = jars_at_hand()
    if jars is None:
        artifact = Artifact.installed()
        _fetch(artifact)
        return _jars_in(artifact.folder)
    return jars


def jars_at_hand() -> list[Path] | None:
    """As `delta_jars`, but None in place of fetching them."""
    if named := os.environ.get("FAIRLTC_JARS"):
        if not _is_whole(jars := _jars_in(Path(named).absolute())):
            raise SetupError(
                f"FAIRLTC_JARS is {named}, which lacks the delta-spark or the delta-storage JAR. "
                "Put Delta Lake's JARs in that folder, or unset the variable to have them fetched."
            )
        return jars
    if _is_whole(_jars_in(spark_home() / "jars")):
        return []
    try:
        jars = _jars_in(Artifact.installed().folder)
    except SetupError:
        return None
    return jars if _is_whole(jars) else None


def _jars_in(folder: Path) -> list[Path]:
    return sorted(folder.glob("*.jar"))


def _is_whole(jars: Sequence[Path]) -> bool:
    return all(any(part in jar.name for jar in jars) for part in ("delta-spark", "delta-storage"))


def _fetch(artifact: Artifact) -> None:
    find_java()
    logging.getLogger(__name__).info("Fetching Delta Lake's JARs (%s), once", artifact)
    failures = []
    try:
        artifact.folder.parent.mkdir(parents=True, exist_ok=True)
        for tool, fetch in (("Ivy", _with_ivy), ("Maven", _with_maven)):
            with tempfile.TemporaryDirectory(dir=artifact.folder.parent) as work:
                jars = Path(work, "fetched")
                jars.mkdir()
                if (failure := fetch(artifact, jars)) is None and _is_whole(_jars_in(jars)):
                    return _publish(jars, artifact.folder)
                failures.append(f"{tool}: {failure or 'no JAR arrived'}")
    except OSError as error:
        failures.append(f"{error}; FAIRLTC_CACHE names another folder to keep them in")
    raise SetupError(
        f"Delta Lake's JARs ({artifact} and its dependencies) could not be fetched. {'. '.join(failures)}. "
        "Name your mirror in spark.jars.ivySettings, DEFAULT_ARTIFACT_REPOSITORY or ~/.m2/settings.xml; "
        "or put the JARs in a folder and name it in FAIRLTC_JARS; or set output.format: parquet."
    )


def _publish(fetched: Path, folder: Path) -> None:
    """Make the JARs appear all at once. Another process may have been quicker."""
    if not _is_whole(_jars_in(folder)):
        shutil.rmtree(folder, ignore_errors=True)
    try:
        fetched.rename(folder)
    except OSError:
        if not _is_whole(_jars_in(folder)):
            raise


def _with_ivy(artifact: Artifact, jars: Path) -> str | None:
    """Submit an empty job, so that Spark resolves the package with the user's own settings."""
    work = jars.parent
    (work / "nothing.py").touch()
    submit = spark_home() / "bin" / ("spark-submit.cmd" if os.name == "nt" else "spark-submit")
    options = ["--master", "local", "--deploy-mode", "client", "--packages", str(artifact)]
    settings = ["--conf", f"spark.jars.ivy={work}", "--conf", f"spark.pyspark.python={sys.executable}"]
    failure = _failure_of([str(submit), *options, *settings, "nothing.py"], work)
    for jar in _jars_in(work / "jars"):
        group, _, name = jar.name.partition("_")
        if group in _GROUPS:
            jar.rename(jars / name)
    return failure


def _with_maven(artifact: Artifact, jars: Path) -> str | None:
    if not (maven := shutil.which("mvn")):
        return "`mvn` is not on the PATH"
    (jars.parent / "pom.xml").write_text(
        "<project><modelVersion>4.0.0</modelVersion>"
        "<groupId>fairltc</groupId><artifactId>jars</artifactId><version>1</version><dependencies><dependency>"
        f"<groupId>io.delta</groupId><artifactId>{artifact.name}</artifactId><version>{artifact.version}</version>"
        "</dependency></dependencies></project>"
    )
    options = [f"-DoutputDirectory={jars}", f"-DincludeGroupIds={','.join(_GROUPS)}", "-DincludeScope=runtime"]
    return _failure_of([maven, "--batch-mode", "--quiet", "dependency:copy-dependencies", *options], jars.parent)


def _failure_of(command: Sequence[str], folder: Path) -> str | None:
    """Run a command, and return the most telling line of its output if it fails."""
    environment = {**os.environ, "SPARK_HOME": str(spark_home())}
    try:
        done = subprocess.run(
            command, cwd=folder, env=environment, capture_output=True, errors="replace", timeout=_FETCH_SECONDS
        )
    except subprocess.TimeoutExpired:
        return f"no answer in {_FETCH_SECONDS} seconds"
    if not done.returncode:
        return None
    lines = [
        line.strip() for line in (done.stdout + done.stderr).splitlines() if "ERROR]" in line or "Exception" in line
    ]
    return lines[0][:300] if lines else f"exit status {done.returncode}"


def main() -> None:
    try:
        print(",".join(map(str, delta_jars())))
    except SetupError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
