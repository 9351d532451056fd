"""Rows of the `audit` table, from the sums of the pass."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cache

import numpy as np

from fairltc.arrays import Ints, Json
from fairltc.audit.groups import Attribute, Grouping
from fairltc.audit.premiums import measures
from fairltc.audit.premiums.measures import Measure
from fairltc.audit.premiums.series import CURRENT, Series
from fairltc.audit.premiums.sums import Sums
from fairltc.audit.premiums.uncertainty import Uncertainty
from fairltc.audit.statistics import estimates
from fairltc.audit.statistics.distributions import Distributions
from fairltc.audit.statistics.estimates import EVERYONE, finite
from fairltc.audit.statistics.proxy import demographic_unfairness
from fairltc.audit.statistics.regression import Factor, Regression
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
        "includes_rate_error": None,
        "thin": False,
        **fields,
    }


class Rows:
    """A group appears wherever it has an accepted policy, even if none of them is priced."""

    def __init__(
        self,
        grouping: Grouping,
        factors: Sequence[Factor],
        sums: Sums,
        uncertainty: Uncertainty,
        references: Ints,
        thin: int,
    ) -> None:
        self.thin, self.grouping, self.factors, self.sums = thin, grouping, factors, sums
        self.references, self.errors, self.efficiency = references, uncertainty.errors, uncertainty.efficiency
        self.names: list[tuple[str | None, str | None]] = [(None, None)]
        self.names += [(attribute.name, label) for attribute in grouping.attributes for label in attribute.labels]
        self.listed = sorted({EVERYONE, *np.flatnonzero(sums.accepted).tolist()})
        self._regressions = cache(self._prepare_regressions)

    def of(self, series: Series, spread: Distributions) -> Iterator[Json]:
        sums, premiums, everyone = self.sums, self.sums.premiums[series], slice(0, self.grouping.size)
        errors, efficiency, references = self.errors[series], self.efficiency, self.references
        of_premiums = [
            *measures.levels(premiums, spread, errors, efficiency),
            *measures.disparities(premiums, spread, errors, efficiency, references),
        ]
        if (efficiency < 1).any():
            of_premiums.append(Measure("effective_policies", estimates.bare(premiums.count * efficiency)))
        yield from self._by_group(series, of_premiums, everyone, by_rates=series.method != CURRENT)
        if series.age is None:
            denials = measures.denials(sums.denied, sums.eligible, efficiency, references)
            yield from self._by_group(series, denials, everyone, by_rates=False)
        yield from self._by_group(series, self._against_other_rates(series), everyone, by_rates=True)
        for rows, effects in self._effects(series):
            yield from self._by_group(series, effects, rows, by_rates=series.method != CURRENT)
        few = bool(premiums.count[EVERYONE] < self.thin)
        for attribute in self.grouping.attributes:
            unfairness = demographic_unfairness(premiums[attribute.rows])
            yield row(series, "demographic_unfairness", unfairness, attribute=attribute.name, thin=few)

    def _against_other_rates(self, series: Series) -> Iterator[Measure]:
        sums = self.sums
        if series in sums.costs:
            yield from measures.costs(sums.costs[series], self.efficiency)
        if series in sums.losses:
            yield measures.loss_ratio(sums.losses[series], self.efficiency)
        if series in sums.vulnerabilities:
            excess = sums.vulnerabilities[series].effective(self.efficiency)
            yield Measure("proxy_vulnerability", estimates.mean(excess))

    def _prepare_regressions(self, partial: Series | None, *, with_age: bool) -> list[Regression]:
        """On all eligible policies, or on those of a series that lacks some."""
        sums, fixed = self.sums, () if with_age else (ISSUE_AGE,)
        count = sums.premiums[partial].count if partial else sums.eligible
        design = sums.design.less(sums.unpriced[partial]) if partial else sums.design
        return [
            Regression(self.factors, (*attribute.names, *fixed), design, count, attribute.rows)
            for attribute in (_WHOLE, *self.grouping.attributes)
        ]

    def _effects(self, series: Series) -> Iterator[tuple[slice, list[Measure]]]:
        premiums, cross = self.sums.premiums[series], self.sums.crosses[series]
        partial = series if series in self.sums.unpriced else None
        whole, *others = self._regressions(partial, with_age=series.age is None)
        effects = whole.marginal_effects(premiums, cross).items()
        yield whole.rows, [Measure("marginal_effect", effect, term=term) for term, effect in effects]
        for regression in others:
            rows = regression.rows
            direct, parts = regression.split_gaps(premiums, cross, self.references[rows] - rows.start, self.efficiency)
            drivers = [Measure("disparity_driver", part, "test", term) for term, part in parts.items()]
            yield rows, [Measure("marginal_effect", direct, "test"), *drivers]

    def _by_group(self, series: Series, found: Iterable[Measure], rows: slice, *, by_rates: bool) -> Iterator[Json]:
        """A reference group is 1 times or 0 from itself, without an interval, and is not tested against itself.

        `by_rates` says whether the figures rest on rates.
        """
        thin = (self.sums.premiums[series].count * self.efficiency < self.thin).tolist()
        groups = [group for group in self.listed if rows.start <= group < rows.stop]
        for name, estimate, scope, term, includes in found:
            figures = np.column_stack(estimate).tolist()
            for group in groups:
                value, lower, upper = figures[group - rows.start]
                if scope != "own" and self.references[group] == group:
                    if scope == "test" or group == EVERYONE:
                        continue
                    lower = upper = math.nan
                attribute, label = self.names[group]
                made = row(series, name, value, attribute=attribute, group=label, term=term, thin=thin[group])
                if math.isfinite(value) and (math.isfinite(lower) or math.isfinite(upper)):
                    made |= {"lower": finite(lower), "upper": finite(upper)}
                    made["includes_rate_error"] = (includes is not None and bool(includes[group])) if by_rates else None
                yield made
