"""How a run read its policies, saved so that later policies and applicants are read the same way."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Self

from fairltc.arrays import Json
from fairltc.portfolio.batch import Covariate
from fairltc.portfolio.levels import distinct_levels
from fairltc.sources.parsing.dates import DateStyle
from fairltc.sources.parsing.numbers import Mark
from fairltc.sources.parsing.values import Kind


@dataclass(frozen=True)
class Codebook:
    covariates: Mapping[str, Covariate]
    kinds: Mapping[str, Kind] = field(default_factory=dict)  # of the columns that SQL reads, by case-folded name
    dates: DateStyle | None = None  # how the policies' source wrote its dates, where it showed that
    decimal: Mark = "."  # and its decimal mark
    clocks: frozenset[str] = frozenset()  # those in use besides age; none is a covariate

    def with_levels(self, known: Mapping[str, Iterable[str]]) -> Self:
        """Admitting further levels of categories, as a table of rates does that lists more than the portfolio has."""
        covariates = dict(self.covariates)
        for name, own in covariates.items():
            if own.kind == "category" and name in known:
                levels = distinct_levels([*sorted(known[name]), *own.levels], own.keeps_case)
                covariates[name] = replace(own, levels=tuple(sorted(levels)))
        return replace(self, covariates=covariates)

    def to_json(self) -> Json:
        return asdict(self) | {"clocks": sorted(self.clocks)}

    @classmethod
    def from_json(cls, saved: Json) -> Self:
        covariates = {
            name: Covariate(own["kind"], tuple(own["levels"]), own["varying"], own.get("keeps_case", False))
            for name, own in saved["covariates"].items()
        }
        return cls(
            covariates, dict(saved["kinds"]), saved["dates"], saved["decimal"], frozenset(saved.get("clocks", ()))
        )
