"""Rows of the `audit` table, from the sums of the pass."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cache

import numpy as np

from fairltc.arrays import Json
from fairltc.audit import estimates, measures
from fairltc.audit.distributions import Distributions
from fairltc.audit.drivers import Factor, Regression
from fairltc.audit.groups import EVERYONE, Attribute, Grouping
from fairltc.audit.measures import Measure
from fairltc.audit.proxy import demographic_unfairness
from fairltc.audit.series import Series
from fairltc.audit.sums import Sums
from fairltc.config.settings import Config
from fairltc.portfolio.batch import ISSUE_AGE

_WHOLE = Attribute((), slice(EVERYONE, EVERYONE + 1))


def row(series: Series, measure: str, value: float, **fields: object) -> Json:
    """A row for the whole portfolio, without an interval, unless `fields` say otherwise."""
    return {
        "product": series.product,
        "method": series.method,
        "attribute": None,
        "group": None,
        "reference_age": series.age,
        "measure": measure,
        "term": None,
        "value": finite(value),
        "lower": None,
        "upper": None,
        "thin": False,
        **fields,
    }


def finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


class Rows:
    """A group appears wherever it has an accepted policy, even if none of them is priced."""

    def __init__(self, config: Config, grouping: Grouping, factors: Sequence[Factor], sums: Sums) -> None:
        self.thin, self.grouping, self.factors, self.sums = config.audit.thin, grouping, factors, sums
        self.references = grouping.references(config, sums.eligible)
        self.names: list[tuple[str | None, str | None]] = [(None, None)]
        self.names += [(attribute.name, label) for attribute in grouping.attributes for label in attribute.labels]
        self._regressions = cache(self._prepare_regressions)

    def of(self, series: Series, spread: Distributions) -> Iterator[Json]:
        yield from self._by_group(series, self._measures(series, spread), slice(0, self.grouping.size))
        yield from self._regression_rows(series)
        premiums = self.sums.premiums[series]
        for attribute in self.grouping.attributes:
            unfairness = demographic_unfairness(premiums[attribute.rows])
            yield row(series, "demographic_unfairness", unfairness, attribute=attribute.name, thin=self.few(series))

    def few(self, series: Series) -> bool:
        """Whether the whole portfolio is thin."""
        return bool(self.sums.premiums[series].count[EVERYONE] < self.thin)

    def _measures(self, series: Series, spread: Distributions) -> Iterator[Measure]:
        sums, premiums = self.sums, self.sums.premiums[series]
        yield from measures.levels(premiums, spread)
        yield from measures.disparities(premiums, spread, self.references)
        if series.age is None:
            yield from measures.denials(sums.accepted, sums.eligible, self.references)
        if series in sums.costs:
            yield from measures.costs(premiums, sums.costs[series])
        if series in sums.vulnerabilities:
            yield Measure("proxy_vulnerability", estimates.mean(sums.vulnerabilities[series]))

    def _prepare_regressions(self, population: Series | None, *, with_age: bool) -> list[Regression]:
        count = self.sums.premiums[population].count if population else self.sums.eligible
        design, fixed = self.sums.designs[population], () if with_age else (ISSUE_AGE,)
        return [
            Regression(self.factors, (*attribute.names, *fixed), design, count, attribute.rows)
            for attribute in (_WHOLE, *self.grouping.attributes)
        ]

    def _regression_rows(self, series: Series) -> Iterator[Json]:
        premiums, cross = self.sums.premiums[series], self.sums.crosses[series]
        whole, *others = self._regressions(series if series in self.sums.designs else None, with_age=series.age is None)
        effects = whole.marginal_effects(premiums, cross).items()
        yield from self._by_group(series, (Measure("marginal_effect", e, term=term) for term, e in effects), whole.rows)
        for regression in others:
            rows = regression.rows
            direct, parts = regression.split_gaps(premiums, cross, self.references[rows] - rows.start)
            drivers = [Measure("disparity_driver", part, "test", term) for term, part in parts.items()]
            yield from self._by_group(series, [Measure("marginal_effect", direct, "test"), *drivers], rows)

    def _by_group(self, series: Series, found: Iterable[Measure], rows: slice) -> Iterator[Json]:
        """A reference group is 1 times or 0 from itself, without an interval, and is not tested against itself."""
        thin = (self.sums.premiums[series].count < self.thin).tolist()
        groups = [g for g in range(rows.start, rows.stop) if g == EVERYONE or self.sums.accepted[g]]
        for name, estimate, scope, term in found:
            figures = np.column_stack(estimate).tolist()
            for group in groups:
                value, lower, upper = figures[group - rows.start]
                if scope != "own" and self.references[group] == group:
                    if scope == "test" or group == EVERYONE:
                        continue
                    lower = upper = math.nan
                attribute, label = self.names[group]
                interval = {"lower": finite(lower), "upper": finite(upper)} if math.isfinite(value) else {}
                yield row(
                    series, name, value, attribute=attribute, group=label, term=term, thin=thin[group], **interval
                )
