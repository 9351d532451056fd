"""Every XTbML file that pymort ships: each must give the rates that pymort reads, or be refused with a reason."""

import re
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pymort

from benchmarks.harness import Figure
from fairltc.config.tables import Table
from fairltc.errors import DataError
from fairltc.portfolio.batch import WHOLE_ISSUE_AGE
from fairltc.rates.tables.table import TransitionTable
from fairltc.rates.tables.xtbml import read_xtbml

FILES = sorted((Path(pymort.__file__).parent / "table_xml").glob("*.xml"))
AGREES, DIFFERS, BY_PART = "read as pymort reads it", "read differently", "read as pymort reads it, once `part` chooses"
_REASONS = {
    "counts time by": "by time on claim, or by a year that is not the calendar's",
    "its content is": "improvement scales, selection factors, claim costs and persistency",
    "not a probability": "values that are not probabilities",
}


def outcome(path: Path) -> str:
    """A file of several separate tables is tried one part at a time."""
    try:
        return AGREES if _agrees(path, None, _by_pymort(path, read_first=True)) else DIFFERS
    except DataError as error:
        if not (several := re.match(r"it holds (\d+) tables", str(error))):
            return _refused(error)
    theirs = _by_pymort(path)
    try:
        same = [_agrees(path, part + 1, theirs[part : part + 1]) for part in range(int(several[1]))]
    except DataError as error:
        return _refused(error)
    return BY_PART if all(same) else DIFFERS


def _refused(error: DataError) -> str:
    reason = next((reason for words, reason in _REASONS.items() if words in str(error)), str(error).partition(". ")[0])
    return f"refused: {reason}"


def _by_pymort(path: Path, *, read_first: bool = False) -> list[pymort.XML.Table]:
    if read_first:  # pymort is slow, and need not read what is refused
        read_xtbml(path, Table(source=str(path)))
    return pymort.MortXML(path.read_text(encoding="utf-8")).Tables


def _agrees(path: Path, part: int | None, theirs: list[pymort.XML.Table]) -> bool:
    """Whether a life of the right ages is given each of pymort's values, and there are no others."""
    contents = read_xtbml(path, Table(source=str(path), part=part))
    table = TransitionTable("alive->dead", path.name, contents.entries, "q")
    lives = pd.concat(_lives(each, is_ultimate=0 < at == len(theirs) - 1) for at, each in enumerate(theirs))
    rates = table.rates(lives.drop(columns=["age", "q"]), lives[["age"]].to_numpy(int))[:, 0]
    same_count = np.count_nonzero(~np.isnan(contents.entries.values)) == len(lives)
    return same_count and np.allclose(-np.expm1(-rates), lives["q"], rtol=1e-12, atol=0)


def _lives(table: pymort.XML.Table, *, is_ultimate: bool) -> pd.DataFrame:
    axes = table.MetaData.AxisDefs
    listed = {axis.AxisName: np.full(len(table.Values), axis.MinScaleValue) for axis in axes}
    index = table.Values.index
    listed |= {axes[level].AxisName: index.get_level_values(level).to_numpy() for level in range(index.nlevels)}
    first = min(1, next((axis.MinScaleValue for axis in axes if axis.AxisName == "Duration"), 1))
    duration, age = listed.get("Duration", first) - first, listed.get("Age", 0)
    is_alone = len(axes) == 2 and axes[1].AxisName == "Duration" and axes[1].MinScaleValue == axes[1].MaxScaleValue > 1
    if is_ultimate or is_alone:
        issue_age, duration = 0, 200
    elif "q[x-t]+t" in table.MetaData.TableDescription or "Duration" not in listed:
        issue_age = 0
    else:
        issue_age, age = age, age + duration
    clocks = {WHOLE_ISSUE_AGE: issue_age, "age": age, "duration": duration, "year": listed.get("Year", 0)}
    return pd.DataFrame(clocks | {"q": table.Values["vals"].to_numpy()})


def run() -> Iterator[Figure]:
    with ProcessPoolExecutor() as pool:
        outcomes = {path.stem: found for path, found in zip(FILES, pool.map(outcome, FILES, chunksize=20), strict=True)}
    different = [name for name, found in outcomes.items() if found == DIFFERS]
    work = f"{len(FILES):,} XTbML files"
    yield Figure(work, f"{len(different)} {DIFFERS}", "0", met=not different, remark=" ".join(different))
    for found, count in Counter(outcomes.values()).most_common():
        examples = [name for name in outcomes if outcomes[name] == found][:3]
        if found != DIFFERS:
            yield Figure(work, f"{count:,} {found}", remark=f"such as {', '.join(examples)}")
