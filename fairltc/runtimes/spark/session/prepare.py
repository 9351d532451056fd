"""Fetching Delta's JARs and archiving Spark's classes, which makes every later start quicker."""

import logging
import subprocess
import sys
import tempfile
from pathlib import Path

import pyarrow as pa
from pyspark.sql import SparkSession

from fairltc.errors import SetupError
from fairltc.runtimes.spark.session.archive import archive_path
from fairltc.runtimes.spark.session.java import find_java
from fairltc.runtimes.spark.session.launch import start_spark


def prepare() -> Path:
    """Make the archive, of about 200 MB, and return its path. Call it before any session has been started."""
    with tempfile.TemporaryDirectory() as folder:
        classes = Path(folder, "classes")
        options = f'"-XX:DumpLoadedClassList={classes.as_posix()}" -XX:TieredStopAtLevel=1'
        spark = start_spark(delta=True, master="local[2]", settings={"spark.driver.extraJavaOptions": options})
        _exercise(spark, folder)
        class_path = spark.sql("SELECT reflect('java.lang.System', 'getProperty', 'java.class.path')").collect()[0][0]
        archive = archive_path(spark.conf.getAll)
        spark.stop()
        listed = classes.read_text().rpartition("\n")[0]  # the JVM lives on, and its last line may be unfinished
        Path(folder, "listed").write_text(listed + "\n")
        _dump(Path(folder, "listed"), class_path, archive)
    return archive


def _exercise(spark: SparkSession, folder: str) -> None:
    """Load the classes that a run does."""
    frame = spark.createDataFrame(pa.table({"id": [1, 2], "text": ["a", "b"]}))
    frame.write.csv(f"{folder}/csv", header=True)
    frame = spark.read.csv(f"{folder}/csv", header=True).mapInPandas(lambda rows: rows, "id string, text string")
    kept = frame.groupBy("id").count().persist()
    kept.join(frame.hint("merge"), "id").write.format("delta").partitionBy("text").save(f"{folder}/delta")
    spark.read.format("delta").load(f"{folder}/delta").join(kept, "id").mapInArrow(
        lambda _: iter(()), "id int"
    ).toArrow()


def _dump(classes: Path, class_path: str, archive: Path) -> None:
    logging.getLogger(__name__).info("Archiving Spark's classes")
    archive.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=archive.parent) as folder:
        draft = Path(folder, archive.name)
        options = [f"-XX:SharedClassListFile={classes}", f"-XX:SharedArchiveFile={draft}", "-XX:+UseSerialGC"]
        command = [str(find_java().program), "-Xshare:dump", *options, "-cp", class_path]
        done = subprocess.run(command, capture_output=True, errors="replace", cwd=folder)
        if done.returncode or not draft.exists():
            raise SetupError(f"Java could not archive Spark's classes; Spark runs without. {done.stdout[-300:]}")
        for stale in archive.parent.glob("*.jsa"):
            stale.unlink()
        draft.replace(archive)


def main() -> None:
    logging.basicConfig(format="%(message)s")
    logging.getLogger("fairltc").setLevel(logging.INFO)
    try:
        print(prepare())
    except SetupError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
