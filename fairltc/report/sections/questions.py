"""The first screen: who pays more, how much of that is proxy, and what each remedy costs."""

from dataclasses import replace

from fairltc.report import text
from fairltc.report.blocks import Answer, Block, Picture
from fairltc.report.charts import Axis, Entry, by_row, spanning, stacked
from fairltc.report.evidence import Attribute, Evidence
from fairltc.report.readings import Reading
from fairltc.report.sections import contracts, gaps
from fairltc.report.sections.inference import inference_notice
from fairltc.report.sections.premiums import smooths_picture
from fairltc.report.styles import BLUE, PALE, VERMILION, method_style
from fairltc.report.text import BEST, BLIND, CURRENT, FREE
from fairltc.report.views import View

_WHO, _PROXY, _COST = "Who pays more?", "How much of that is proxy?", "What does each remedy cost?"
_MOST_GROUPS = 6
_MOST_BARS = 15
_MEANING = "Proxy is the part that comes from other factors standing in for"
_GLOSSES = {
    CURRENT: "Today's tariff is the premium in the policy data.",
    BEST: "The best estimate uses every factor in the model.",
    BLIND: "Blind leaves {} out.",
    FREE: "Discrimination-free leaves out {} and its proxies.",
    "transport": "Transport first makes the groups' factors alike.",
    "adversarial": "Adversarial trains a network not to see {}.",
    "adversarial_separate": "Adversarial, separate trains several networks not to see {}.",
}


def answers(evidence: Evidence, view: View) -> list[Block]:
    if not evidence.get(view.place(), "mean_premium").known:
        return []
    return [who_pays(evidence, view), proxy(evidence, view), remedies(evidence, view)]


def who_pays(evidence: Evidence, view: View) -> Answer:
    if not (attribute := view.attribute):
        return _who_pays_by_age(evidence, view)
    group, groups = _focus(evidence, view, view.method), _groups(evidence, view, attribute)
    lead, detail = "The groups are too small to say.", f"That takes {evidence.thin:,} policies in each of two groups."
    if group is not None:
        gap = gaps.gap(evidence, view, group)
        lead = f"“{group}” pays {gaps.against(gap.value, attribute)}."
        if gap.value < 0 and not text.is_negligible(gap.value):  # the question is who pays more
            dearest = _dearest(evidence, view, attribute)
            lead = f"“{group}” pays {text.more_or_less(gap.value)}." if dearest == attribute.reference else lead
            lead = f"“{dearest}” pays the most. {lead}"
        which = "widest gap" if len(groups) > 2 else "gap"
        detail = f"That is the {which} in mean premium under {text.under(view.method)}{gap.aside(text.change)}."
        detail += " It is within sampling noise." * (gap.lower < 0 < gap.upper)
        if contracts.has_own_amounts(evidence.config["products"][view.product]):
            detail += " It includes any difference in the amount of cover bought."
    methods = evidence.methods(view.product)  # they share a scale, so that a narrower gap looks narrower
    axis = spanning(gaps.axis(attribute), (gaps.gap(evidence, view, g, method) for g in groups for method in methods))
    readings = [gaps.gap(evidence, view, each) for each in groups]
    chart = gaps.gap_chart("", axis, gaps.labels(evidence, view, groups), view.method, readings)
    note = f"{_gloss(evidence, view.method)} A gap can reflect real differences in risk. Thin lines are 95% intervals."
    note += gaps.left_out(view, groups)
    return Answer(_WHO, lead, detail, Picture(_WHO, [chart], note))


def _who_pays_by_age(evidence: Evidence, view: View) -> Answer:
    money = evidence.money(view.product)
    mean, low, high = (
        money(evidence.get(view.place(), m).value) for m in ("mean_premium", "premium_p05", "premium_p95")
    )
    lead = f"Nine policies in ten pay between {low} and {high}."
    detail = f"The mean {evidence.unit(view.product)} is {mean} under {text.under(view.method)}."
    return Answer(_WHO, lead, detail, smooths_picture(evidence, view))


def proxy(evidence: Evidence, view: View) -> Answer:
    """Each method takes something out of the gap: blind the attribute itself, discrimination-free its proxies too."""
    attribute, methods = view.attribute, evidence.methods(view.product)
    if not (attribute and attribute.sensitive):
        cure = (
            f"Name {attribute.name if attribute else 'an attribute'} as sensitive in the configuration to measure it."
        )
        return Answer(_PROXY, "This run cannot say.", f"{_MEANING} a sensitive attribute. {cure}")
    names = text.joined(evidence.config["sensitive"])
    if not {BLIND, FREE} <= set(methods):
        detail = f"{_MEANING} {names}. To measure it, run both the blind and the discrimination-free method."
        return Answer(_PROXY, "This run cannot say.", detail)
    used = f"inferred {names}" if inference_notice(evidence) else names
    steps = [(FREE, "Other factors", PALE), (BLIND, "Proxy", VERMILION), (BEST, f"Use of {used}", BLUE)]
    steps = [step for step in steps if step[0] in methods and (step[0] != BEST or view.method not in (BLIND, FREE))]
    whole, groups = steps[-1][0], _groups(evidence, view, attribute)
    parts, before = [], [0.0] * len(groups)
    for method, name, style in steps:
        after = [gaps.gap(evidence, view, group, method).value for group in groups]
        parts.append(Entry(name, style, [Reading(new - old) for new, old in zip(after, before, strict=True)]))
        before = after
    chart = stacked("", gaps.axis(attribute), gaps.labels(evidence, view, groups), parts, text.change)
    shares = enumerate(parts[1].readings[1:], 1)
    chart = replace(chart, margin=[(row, f"proxy {text.change(own.value)}") for row, own in shares if own.known])
    note = f"{_MEANING} {names}. This is the gap under {text.under(whole)}. Its parts have no intervals."
    return Answer(_PROXY, *_proxy_words(evidence, view, whole, names), Picture(_PROXY, [chart], note))


def _proxy_words(evidence: Evidence, view: View, whole: str, names: str) -> tuple[str, str]:
    if (group := _focus(evidence, view, whole)) is None:
        return "The groups are too small to say.", ""
    gap, blind, free = (gaps.gap(evidence, view, group, method).value for method in (whole, BLIND, FREE))
    points, size = f"{text.fixed(1)(100 * abs(blind - free))} points", text.percent()(abs(gap))
    named = f"that {size} gap" if whole == view.method else f"a {size} gap under {text.under(whole)}"
    if view.method == FREE:
        lead = "Nothing: this method is built to remove it."
    elif text.is_negligible(blind - free):
        lead = f"Almost none of {named}."
    elif (blind - free) * gap < 0:
        lead = f"Proxy works against {named}, by {points}."
    elif abs(blind - free) > abs(gap):
        lead = f"Proxy is {points}, more than all of {named}."
    else:
        lead = f"Proxy makes up {points} of {named}."
    return lead, (
        f"With {names} left out of the model, “{group}” pays {text.more_or_less(blind)}. With its proxies taken out "
        f"too, it pays {text.more_or_less(free)}."
    )


def remedies(evidence: Evidence, view: View) -> Answer:
    methods = [m for m in evidence.methods(view.product) if m != CURRENT and _change(evidence, view, m).known]
    if not methods:
        detail = "A remedy is a fairness method. To cost one, run it beside the best estimate."
        return Answer(_COST, "This run compares none.", detail)
    widest = {method: gaps.widest(evidence, view, method) for method in [BEST, *methods]}
    narrowest = min(methods, key=lambda method: (not widest[method].known, abs(widest[method].value)))
    chosen = view.method if view.method in methods else narrowest
    total, more = _change(evidence, view, chosen), evidence.get(view.place(method=chosen), "share_paying_more")
    lead = f"{text.sentence_case(text.under(chosen))} collects {text.more_or_less(total.value)} in total."
    detail = f"{text.share(more.value)} of policies pay more than under the best estimate."
    payer, groups = _payer(evidence, view, chosen), []
    if payer is not None:
        rise = _change(evidence, view, chosen, payer)
        lead = f"{text.sentence_case(text.under(chosen))} raises premiums for “{payer}” by {text.share(rise.value)}."
        detail = f"Against the best estimate, {text.share(more.value)} of policies pay more, and the insurer collects "
        detail += f"{text.more_or_less(total.value)}."
    if widest[BEST].known and widest[chosen].known:
        detail += f" The widest gap goes from {text.change(widest[BEST].value)} to {text.change(widest[chosen].value)}."
    if view.attribute:
        most = min(max(_MOST_BARS // len(methods) - 1, 3), _MOST_GROUPS)
        groups = view.attribute.largest(most, payer, _focus(evidence, view, BEST))
    entries = [
        Entry(text.method(m), method_style(m), [Reading(_change(evidence, view, m, g).value) for g in [*groups, None]])
        for m in methods
    ]
    rows = [*gaps.labels(evidence, view, groups), "All policies"]
    chart = by_row("", Axis("Change from the best estimate", percent=True), rows, entries, text.change)
    note = " ".join(_gloss(evidence, method) for method in methods) + gaps.left_out(view, groups)
    return Answer(_COST, lead, detail, Picture(_COST, [chart], note))


def _gloss(evidence: Evidence, method: str) -> str:
    names = text.joined(evidence.config.get("sensitive") or ["the group"])
    if method == BEST and evidence.config["model"]["kind"] == "table":
        return "The best estimate uses the given tables."
    return _GLOSSES.get(method, "").format(names)


def _change(evidence: Evidence, view: View, method: str, group: str | None = None) -> Reading:
    return evidence.get(view.place(group, method), "total_premium_change")


def _payer(evidence: Evidence, view: View, method: str) -> str | None:
    """The group whose premiums rise most, if any do."""
    found = {
        group: _change(evidence, view, method, group) for group in (view.attribute.sizes if view.attribute else ())
    }
    rises = {g: c.value for g, c in found.items() if c.value > 0 and not (c.thin or text.is_negligible(c.value))}
    return max(rises, key=rises.__getitem__, default=None)


def _focus(evidence: Evidence, view: View, method: str) -> str | None:
    """The group furthest from the reference."""
    found = view.attribute and evidence.extreme(view.place(method=method), view.attribute, "mean_ratio")
    return found.group if found else None


def _dearest(evidence: Evidence, view: View, attribute: Attribute) -> str | None:
    """The group with the highest mean premium. Thin groups do not count."""
    found = evidence.extreme(view.place(), attribute, "mean_ratio", by=lambda ratio: ratio)
    return found.group if found and evidence.get(found, "mean_ratio").value > 1 else attribute.reference


def _groups(evidence: Evidence, view: View, attribute: Attribute) -> list[str]:
    """Those that the words may name are among them."""
    widest = (_focus(evidence, view, method) for method in (view.method, BEST, BLIND))
    return attribute.largest(_MOST_GROUPS, _dearest(evidence, view, attribute), *widest)
