"""What the audit found, in plain words. They state evidence, and never that a price is lawful."""

from collections.abc import Iterator

from fairltc.report import text
from fairltc.report.blocks import Block, Finding, Points, Section
from fairltc.report.evidence import Attribute, Evidence, Place
from fairltc.report.sections import contracts, gaps
from fairltc.report.sections.alternatives import alternatives_findings
from fairltc.report.sections.parity import parity_findings
from fairltc.report.sections.portfolio import portfolio_findings
from fairltc.report.views import AGE, ATTRIBUTE, PRODUCT, Menus, View

_MOST_ATTRIBUTES = 2
_MOST_DRIVERS = 3


def findings_section(menus: Menus) -> Section:
    evidence = menus.evidence
    blocks: list[Block] = [
        menus.choice(gaps.gaps_picture, PRODUCT, ATTRIBUTE, AGE),
        menus.choice(product_findings, PRODUCT),
        Points("The portfolio", list(portfolio_findings(evidence, evidence.headline_attributes[:_MOST_ATTRIBUTES]))),
    ]
    return Section("Findings", blocks)


def product_findings(evidence: Evidence, view: View) -> Points:
    attributes = evidence.headline_attributes[:_MOST_ATTRIBUTES]
    return Points(view.product, list(_product_findings(evidence, view.product, attributes)))


def _product_findings(evidence: Evidence, product: str, attributes: list[Attribute]) -> Iterator[Finding]:
    yield "The product.", contracts.describe(evidence.config["products"][product])
    found = [finding for attribute in attributes for finding in _gap_findings(evidence, product, attribute)]
    yield from found or _level(evidence, product)
    for lead, crossed in (("Other attributes.", False), ("Attributes combined.", True)):
        rest = [each for each in evidence.attributes if each.crossed == crossed and each not in attributes]
        yield from _widest_of(evidence, product, rest, lead)
    yield from _cost(evidence, product, attributes)
    yield from alternatives_findings(evidence, product)


def _level(evidence: Evidence, product: str) -> Iterator[Finding]:
    money = evidence.money(product)
    for method in evidence.methods(product):
        mean, low, high = (
            evidence.get(Place(product, method), name) for name in ("mean_premium", "premium_p05", "premium_p95")
        )
        if mean.known:
            spread = f"The middle 90% run from {money(low.value)} to {money(high.value)}."
            yield f"{text.method(method)}.", f"The mean premium is {money(mean.value)}. {spread}"


def _widest(evidence: Evidence, product: str, attribute: Attribute) -> dict[str, Place]:
    """By method, the group whose mean premium is furthest from the reference's."""
    found = {m: evidence.extreme(Place(product, m), attribute, "mean_ratio") for m in evidence.methods(product)}
    return {method: place for method, place in found.items() if place}


def _gap_findings(evidence: Evidence, product: str, attribute: Attribute) -> Iterator[Finding]:
    if not (widest := _widest(evidence, product, attribute)):
        return
    first, *others = widest.values()
    sentences = [f"Under {text.under(first.method)}, {_gap(evidence, first, attribute)}"]
    if evidence.get(first, "mean_ratio").value < 1:
        dearest = evidence.extreme(first, attribute, "mean_ratio", by=lambda ratio: ratio)
        if dearest and evidence.get(dearest, "mean_ratio").value > 1:
            sentences.append(f"At the other end, {_gap(evidence, dearest, attribute)}")
    if others:
        changes = [
            f"{text.change(evidence.get(place, 'mean_ratio').value - 1)} under {text.under(place.method)}"
            + f" (“{place.group}”)" * any(each.group != first.group for each in others)
            for place in others
        ]
        sentences.append(f"The widest gap becomes {text.joined(changes)}.")
    yield f"The widest gap by {attribute.name}.", " ".join(sentences)
    yield from _drivers(evidence, first)
    yield from _proxy(evidence, product, attribute)
    yield from parity_findings(evidence, product, attribute)


def _gap(evidence: Evidence, place: Place, attribute: Attribute) -> str:
    gap = evidence.get(place, "mean_ratio").excess
    noise = ", which is within sampling noise" * (gap.lower < 0 < gap.upper)
    return f"“{place.group}” pays on average {gaps.against(gap.value, attribute)}{gap.aside(text.change)}{noise}."


def _drivers(evidence: Evidence, place: Place) -> Iterator[Finding]:
    gap, left = evidence.get(place, "mean_difference"), evidence.get(place, "marginal_effect")
    if not (gap.lower * gap.upper > 0 and left.known):
        return
    money = evidence.money(place.product, signed=True)
    parts = {term: part.value for term, part in evidence.terms(place, "disparity_driver").items() if part.known}
    ranked = sorted(parts, key=lambda term: -abs(parts[term]))[:_MOST_DRIVERS]
    named = [f"{term} ({money(parts[term])})" for term in ranked if abs(parts[term]) >= 0.05 * abs(gap.value)]
    yield (
        "What drives it.",
        f"Under {text.under(place.method)}, the gap for “{place.group}” is {money(gap.value)} a policy. With the other "
        f"rating factors held equal it would be {money(left.value)}."
        + (f" The factors that weigh most in the rest: {text.joined(named)}." if named else ""),
    )


def _proxy(evidence: Evidence, product: str, attribute: Attribute) -> Iterator[Finding]:
    excess = {}
    for group in attribute.sizes if attribute.sensitive else ():
        found = evidence.get(Place(product, "blind", attribute.name, group), "proxy_vulnerability")
        aware = evidence.get(Place(product, "discrimination_free", attribute.name, group), "mean_premium").value
        if found.known and not found.thin and aware > 0:
            excess[group] = found.value / aware
    if not excess:
        return
    group = max(excess, key=excess.__getitem__)
    result = f"“{group}” is the group most exposed: it pays {text.more_or_less(excess[group])}"
    if excess[group] < 0 or text.is_negligible(excess[group]):
        result = "Here no group pays noticeably more"
    yield (
        "Proxy effects.",
        f"With {attribute.name} left out, other factors can stand in for it. {result} under the blind method than "
        "under the discrimination-free method.",
    )


def _widest_of(evidence: Evidence, product: str, attributes: list[Attribute], lead: str) -> Iterator[Finding]:
    found = {place: each for each in attributes for place in _widest(evidence, product, each).values()}
    if found:
        method = next(m for m in evidence.methods(product) if any(place.method == m for place in found))
        widest = max((place for place in found if place.method == method), key=lambda place: _size(evidence, place))
        gap = _gap(evidence, widest, found[widest])
        yield lead, f"Under {text.under(method)}, the widest gap is by {widest.attribute}: {gap}"


def _size(evidence: Evidence, place: Place) -> float:
    return abs(evidence.get(place, "mean_ratio").value - 1)


def _cost(evidence: Evidence, product: str, attributes: list[Attribute]) -> Iterator[Finding]:
    """Of the fairness method that leaves the narrowest gap; without one, of today's tariff."""
    costed = [m for m in evidence.methods(product) if evidence.get(Place(product, m), "total_premium_change").known]
    if not costed:
        return
    widest = _widest(evidence, product, attributes[0]) if attributes else {}
    sizes = {
        method: _size(evidence, widest[method]) for method in costed if method in widest and method != text.CURRENT
    }
    place = Place(product, min(sizes, key=sizes.__getitem__, default=costed[-1]))
    total, more, less, lost = (
        evidence.get(place, name)
        for name in ("total_premium_change", "share_paying_more", "share_paying_less", "deviance_lost")
    )
    name = text.under(place.method)
    opening = f"Of the fairness methods, {name} leaves the narrowest gap. " * (len(sizes) > 1)
    sentence = (
        f"{opening}Against the best estimate, {'it' if opening else name} collects {text.more_or_less(total.value)} "
        f"in total: {text.share(more.value)} of policies pay more and {text.share(less.value)} pay less."
    )
    if attributes:
        sentence += _shift(evidence, place, attributes[0])
    if lost.known:
        sentence += f" Its deviance on held-out policies, a measure of misfit, is {text.higher_or_lower(lost.value)}."
    yield "Who pays.", sentence


def _shift(evidence: Evidence, place: Place, attribute: Attribute) -> str:
    """The groups whose total premium changes most in each direction."""
    found = {g: evidence.get(place.of(attribute, g), "total_premium_change") for g in attribute.sizes}
    changes = {group: change.value for group, change in found.items() if change.known and not change.thin}
    ends = dict.fromkeys(pick(changes, key=changes.__getitem__) for pick in (max, min) if changes)
    named = [f"{text.change(changes[group])} for “{group}”" for group in ends]
    return f" By group, the change runs from {' to '.join(named)}." * (len(named) > 1)
