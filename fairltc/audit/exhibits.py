"""What the report needs besides the `audit` table: the figure's points and smooths, groups, and verdicts on parity."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from fairltc.arrays import Floats, Ints, Json
from fairltc.audit.distributions import Distributions
from fairltc.audit.drivers import Factor
from fairltc.audit.groups import EVERYONE, Attribute, Grouping
from fairltc.audit.rows import finite
from fairltc.audit.series import Prices, Series
from fairltc.audit.smooths import smooth
from fairltc.audit.sums import AGES, Sums
from fairltc.config.settings import Config
from fairltc.fairness.parity import allowed_gap, sampling_noise
from fairltc.portfolio.batch import KEY, WHOLE_ISSUE_AGE

POINTS = 2_000
DRAWN_GROUPS = 8  # as many colours as can be told apart


def drawn_attribute(config: Config, grouping: Grouping, sample: pd.DataFrame) -> Attribute | None:
    """The sensitive attributes crossed, if their groups are few enough to draw; else the first attribute."""
    for attribute in grouping.attributes:
        if attribute.names == config.sensitive and len(np.unique(attribute.codes(sample))) <= DRAWN_GROUPS:
            return attribute
    return next(iter(grouping.attributes), None)


def group_list(config: Config, grouping: Grouping, sums: Sums, references: Ints) -> Json:
    """Each attribute's groups in order, with their eligible policies, and its reference group."""
    attributes = [
        {
            "name": attribute.name,
            "sensitive": _is_sensitive(config, attribute),
            "crossed": len(attribute.columns) > 1,
            "reference": attribute.labels[references[attribute.rows.start] - attribute.rows.start],
            "groups": [
                {"name": label, "policies": int(sums.eligible[group])}
                for group, label in enumerate(attribute.labels, attribute.rows.start)
                if sums.accepted[group]
            ],
        }
        for attribute in grouping.attributes
    ]
    return {"attributes": attributes, "thin": config.audit.thin, "policies": int(sums.eligible[EVERYONE])}


def _is_sensitive(config: Config, attribute: Attribute) -> bool:
    return set(attribute.names) <= set(config.sensitive)


def factor_steps(factors: Sequence[Factor], sample: pd.DataFrame) -> Json:
    """For each number, a power of ten near its spread: the effect of one unit of income is too small to read."""
    spreads = {factor.name: sample[factor.name].std() for factor in factors if factor.spline}
    return {name: 10 ** math.floor(math.log10(spread)) for name, spread in spreads.items() if spread >= 100}


def parity_verdicts(config: Config, grouping: Grouping, series: Series, spread: Distributions) -> Iterator[Json]:
    """For each attribute with groups to compare: its furthest pair, and whether every pair is near enough."""
    for attribute in grouping.attributes:
        present = np.flatnonzero(spread.sizes[attribute.rows])
        if len(present) < 2:
            continue
        sizes, labels = spread.sizes[attribute.rows][present].astype(int).tolist(), attribute.labels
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
    drawn: Attribute | None, charged: Sequence[Series], sums: Sums, sample: pd.DataFrame, prices: Prices
) -> Json:
    """The largest groups' smooths over all policies, and a few points from `sample`, which `prices` belong to.

    A point is a whole age, a group's position and a rounded premium. They are sorted, so that nothing ties a point
    to a policy.
    """
    labels, sizes = (drawn.labels, sums.eligible[drawn.rows]) if drawn else (["All policies"], sums.eligible[:1])
    shown = np.sort(np.argsort(-sizes, kind="stable")[: min(DRAWN_GROUPS, np.count_nonzero(sizes))])
    codes = drawn.codes(sample) if drawn else np.zeros(len(sample), int)
    rows = np.flatnonzero(np.isin(codes, shown))
    rows = rows[np.argsort(sample[KEY].to_numpy()[rows], kind="stable")[:POINTS]]
    ages, places = sample[WHOLE_ISSUE_AGE].to_numpy()[rows], np.searchsorted(shown, codes[rows])
    panels = [
        {
            "product": series.product,
            "method": series.method,
            "points": _points(ages, places, prices[series][rows]),
            "smooths": [_smooth(sums, series, group) for group in shown],
        }
        for series in charged
    ]
    return {
        "attribute": drawn.name if drawn else None,
        "groups": [labels[group] for group in shown],
        "groups_left_out": int(np.count_nonzero(sizes)) - len(shown),
        "panels": panels,
    }


def _points(ages: Ints, groups: Ints, premiums: Floats) -> Json:
    order = np.lexsort([groups, premiums, ages])
    order = order[np.isfinite(premiums[order])]
    return {"age": ages[order].tolist(), "group": groups[order].tolist(), "premium": _rounded(premiums[order], 3)}


def _smooth(sums: Sums, series: Series, group: int) -> Json:
    ages, fitted = smooth(sums.by_age[series][group * AGES : (group + 1) * AGES])
    return {"age": ages.tolist(), **{name: _rounded(values, 6) for name, values in fitted._asdict().items()}}


def _rounded(values: Iterable[float], digits: int) -> list[float | None]:
    return [finite(float(f"{value:.{digits}g}")) for value in values]
