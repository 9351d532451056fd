"""What the report needs besides the `audit` table: the figure's points and smooths, groups, and tests of parity."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from fairltc.arrays import Floats, Ints, Json
from fairltc.audit.groups import Attribute, Grouping
from fairltc.audit.premiums.series import Book, Series
from fairltc.audit.premiums.sums import AGES, Sums
from fairltc.audit.statistics.distributions import Distributions
from fairltc.audit.statistics.estimates import EVERYONE, Moments, finite
from fairltc.audit.statistics.regression import Factor
from fairltc.audit.statistics.smooths import smooth
from fairltc.config.settings import Config
from fairltc.fairness.parity import allowed_gap, sampling_noise
from fairltc.portfolio.batch import KEY, WHOLE_ISSUE_AGE, counts
from fairltc.portfolio.hashing import uniform

POINTS = 2_000
DRAWN_GROUPS = 8  # as many colours as can be told apart


def drawn_attribute(config: Config, grouping: Grouping, sample: pd.DataFrame) -> Attribute | None:
    """The sensitive attributes crossed, if their groups are few enough to draw; else the first attribute."""
    for attribute in grouping.attributes:
        if attribute.names == config.sensitive and len(np.unique(attribute.codes(sample))) <= DRAWN_GROUPS:
            return attribute
    return next(iter(grouping.attributes), None)


def group_list(config: Config, grouping: Grouping, sums: Sums, references: Ints, efficiency: Floats) -> Json:
    """Each attribute's groups in order, with their eligible policies and effective sizes, and its reference group."""
    sizes, effective, accepted = sums.eligible, sums.eligible * efficiency, sums.accepted
    attributes = [
        {
            "name": attribute.name,
            "sensitive": _is_sensitive(config, attribute),
            "crossed": len(attribute.columns) > 1,
            "inferred": bool((efficiency[attribute.rows] < 1).any()),
            "reference": attribute.labels[references[attribute.rows.start] - attribute.rows.start],
            "groups": [
                {"name": label, "policies": round(sizes[group]), "effective": round(effective[group])}
                for group, label in enumerate(attribute.labels, attribute.rows.start)
                if accepted[group]
            ],
        }
        for attribute in grouping.attributes
    ]
    return {"attributes": attributes, "thin": config.audit.thin, "policies": round(sizes[EVERYONE])}


def _is_sensitive(config: Config, attribute: Attribute) -> bool:
    return set(attribute.names) <= set(config.sensitive)


def factor_steps(factors: Sequence[Factor], sample: pd.DataFrame) -> Json:
    """For each number, a power of ten near its spread: the effect of one unit of income is too small to read."""
    spreads = {
        factor.name: _deviation(sample[factor.name].to_numpy(float), counts(sample))
        for factor in factors
        if factor.spline
    }
    return {name: 10 ** math.floor(math.log10(spread)) for name, spread in spreads.items() if spread >= 100}


def _deviation(values: Floats, lives: Floats) -> float:
    known = np.isfinite(values)
    return math.sqrt(np.cov(values[known], fweights=lives[known].astype(int)))


def parity_tests(
    config: Config, grouping: Grouping, series: Series, spread: Distributions, efficiency: Floats
) -> Iterator[Json]:
    """For each attribute with groups to compare: its furthest pair, and whether every pair is near enough."""
    for attribute in grouping.attributes:
        present = np.flatnonzero(spread.sizes[attribute.rows])
        if len(present) < 2:
            continue
        sizes, labels = (spread.sizes * efficiency)[attribute.rows][present].tolist(), attribute.labels
        first, second = np.triu_indices(len(present), 1)
        distances = spread.pairwise_distances(attribute.rows.start + present)[first, second]
        noise = (sampling_noise(sizes[a], sizes[b], len(first)) for a, b in zip(first, second, strict=True))
        allowed = np.array([allowed_gap(config.fairness.tolerance, each) for each in noise])
        reached = bool((distances <= allowed).all())
        deciding = int(np.argmax(np.where(reached | (distances > allowed), distances, -1)))
        yield {
            "product": series.product,
            "method": series.method,
            "reference_age": series.age,
            "attribute": attribute.name,
            "largest": float(distances.max()),
            "reached": reached,
            "groups": [labels[present[first[deciding]]], labels[present[second[deciding]]]],
            "distance": float(distances[deciding]),
            "allowed": float(allowed[deciding]),
        }


def premium_figure(
    grouping: Grouping, drawn: Attribute | None, charged: Sequence[Series], sums: Sums, book: Book, efficiency: Floats
) -> Json:
    """The largest groups' smooths over all policies, and a few points from `book`.

    A point is a whole age, a group's position and a rounded premium. They are sorted, so that nothing ties a point
    to a policy. Where a policy's group is inferred, its point's group is drawn at random by its chances.
    """
    labels, sizes = (drawn.labels, sums.eligible[drawn.rows]) if drawn else (["All policies"], sums.eligible[:1])
    shown = np.sort(np.argsort(-sizes, kind="stable")[: min(DRAWN_GROUPS, np.count_nonzero(sizes))])
    efficiency, sample = (
        efficiency[drawn.rows] if drawn else efficiency[:1],
        _with_drawn_groups(grouping, book.policies),
    )
    codes = drawn.codes(sample) if drawn else np.zeros(len(sample), int)
    rows = np.flatnonzero(np.isin(codes, shown))
    waits = -np.log1p(-(sample[KEY].to_numpy() / 2.0**64 + 0.5)) / counts(sample)  # a counted row comes up sooner
    rows = rows[np.argsort(waits[rows], kind="stable")[:POINTS]]
    ages, places = sample[WHOLE_ISSUE_AGE].to_numpy()[rows], np.searchsorted(shown, codes[rows])
    panels = [
        {
            "product": series.product,
            "method": series.method,
            "points": _points(ages, places, book.prices[series][rows]),
            "smooths": [_smooth(sums.by_age[series], group, efficiency[group]) for group in shown],
        }
        for series in charged
    ]
    return {
        "attribute": drawn.name if drawn else None,
        "groups": [labels[group] for group in shown],
        "groups_left_out": int(np.count_nonzero(sizes)) - len(shown),
        "panels": panels,
    }


def _with_drawn_groups(grouping: Grouping, policies: pd.DataFrame) -> pd.DataFrame:
    if not grouping.inferred:
        return policies
    bounds = grouping.inferred.chances(policies).cumsum(axis=1)[:, :-1]
    return grouping.inferred.stated(
        policies, (uniform(policies[KEY].to_numpy(), "point")[:, None] > bounds).sum(axis=1)
    )


def _points(ages: Ints, groups: Ints, premiums: Floats) -> Json:
    order = np.lexsort([groups, premiums, ages])
    order = order[np.isfinite(premiums[order])]
    return {"age": ages[order].tolist(), "group": groups[order].tolist(), "premium": _rounded(premiums[order], 3)}


def _smooth(by_age: Moments, group: int, efficiency: float) -> Json:
    ages, fitted = smooth(by_age[group * AGES : (group + 1) * AGES].effective(efficiency))
    return {"age": ages.tolist(), **{name: _rounded(values, 6) for name, values in fitted._asdict().items()}}


def _rounded(values: Iterable[float], digits: int) -> list[float | None]:
    return [finite(float(f"{value:.{digits}g}")) for value in values]
