"""From the two survey files to a folder that is ready to run."""

import html
import logging
from dataclasses import dataclass
from pathlib import Path

from fairltc.errors import DataError
from fairltc.studies.folder import StudyFolder
from fairltc.studies.hrs.selection import Selection
from fairltc.studies.hrs.survey import Survey

_SOURCES = ("people.csv", "observations.csv")
_CONFIG = """\
# The case study of Lim, Xu and Zhou, "Fair Pricing in Long-Term Insurance: A Unified Framework".
# Disabled means difficulty with two or more of six ADLs, or Langa-Weir class CLASSES.
policies:                         # a row per person, as at entry
  source: people.csv
  id: hhidpn
  birth_date: birth_date
  issue_date: entry_date
history:                          # a change of state falls midway between interviews, and a death on its date
  layout: panel
  source: observations.csv
  time: date
  state: state
  exact: [dead]
transitions:
  healthy: [disabled, dead]
  disabled: [healthy, dead]
model:
  formula: >-
    age + gender + hispanic + education + region + marital_status + labor_force + household_size
    + health + diabetes + lung_disease + heart_problems + stroke + bmi + drinks + ever_smoked
    + log1p(abs(wealth)) * sign(wealth) + log1p(income)
  contributions: true
sensitive: race
methods: [best_estimate, blind, discrimination_free]
eligible: >-
  issue_age >= 50 and issue_age < 81 and entry_state = 'healthy'
  and diabetes = 0 and lung_disease = 0 and heart_problems = 0 and stroke = 0
products:
  ltc: {while_in: {disabled: 1}, interest: 0.03, terminal_age: 110}
output: {path: out}
"""


@dataclass(frozen=True)
class HrsSample:
    """What `prepare_hrs` wrote. `people_read` is `people` plus the sum of `removed`."""

    config: Path
    people_read: int
    removed: dict[str, int]  # by rule, in the order applied
    people: int
    missing: dict[str, int]  # within the sample
    notes: list[str]

    def __str__(self) -> str:
        lines = []
        for heading, rows in self._sections().items():
            lines += [heading, *(f"{count:>10,}  {label}" for label, count in rows.items())]
        return "\n".join([*lines, *self._closing()])

    def _repr_html_(self) -> str:
        parts = ["<table>"]
        for heading, rows in self._sections().items():
            parts.append(f'<tr><th colspan="2" style="text-align:left">{html.escape(heading)}</th></tr>')
            parts += [
                f'<tr><td>{count:,}</td><td style="text-align:left">{html.escape(label)}</td></tr>'
                for label, count in rows.items()
            ]
        return "".join([*parts, "</table>", *(f"<p>{html.escape(line)}</p>" for line in self._closing())])

    def _sections(self) -> dict[str, dict[str, int]]:
        removed = {f"removed: {rule}": count for rule, count in self.removed.items()}
        people = {"in the RAND file": self.people_read, **removed, "in the sample": self.people}
        return {"People": people, "Missing answers in the sample": self.missing}

    def _closing(self) -> list[str]:
        return [*self.notes, f"Configuration: {self.config}"]


def prepare_hrs(
    rand_file: str | Path, langa_weir_file: str | Path, output: str | Path, *, dementia_only: bool = False
) -> HrsSample:
    """Write the sample of the paper's case study, from files of the US Health and Retirement Study.

    Args:
        rand_file: the RAND HRS Longitudinal File.
        langa_weir_file: the Langa-Weir classification of cognitive function.
        output: the folder for the sample and its `config.yaml`.
        dementia_only: count only Langa-Weir class 3 as cognitive impairment, in place of classes 2 and 3.

    Returns:
        The sample's counts, and as `config` the path of its configuration.

    Raises:
        FairltcError: if a file cannot be read, or lacks a variable that the study needs.

    Examples:
        >>> files = fairltc.simulate_hrs("made_up", people=300)
        >>> fairltc.prepare_hrs(*files, "sample").config.name
        'config.yaml'
    """
    folder = StudyFolder(output, "hrs", _SOURCES)
    logging.getLogger(__name__).info("Reading %s", rand_file)
    survey = Survey(rand_file, langa_weir_file)
    selection = Selection(survey, dementia_only=dementia_only)
    removed, people = selection.removed(), selection.people()
    if people.empty:
        reasons = "; ".join(f"{rule}: {count:,}" for rule, count in removed.items() if count)
        raise DataError(f"{survey.path}: the rules remove everyone ({reasons}). Give the file as it was published.")
    with folder.writing(_CONFIG.replace("CLASSES", "3" if dementia_only else "2 or 3")):
        for name, table in zip(_SOURCES, (people, selection.observations()), strict=True):
            table.to_csv(folder.path / name, index=False, date_format="%Y-%m-%d", float_format="%.15g")
    return HrsSample(folder.config, len(survey.ids), removed, len(people), selection.missing(), survey.notes)
