"""Findings about the run as a whole: who was turned away, and how far the figures can be trusted."""

from collections.abc import Iterator

from fairltc.errors import listing
from fairltc.report import text
from fairltc.report.blocks import Finding
from fairltc.report.evidence import Attribute, Evidence
from fairltc.report.sections import contracts

_SIGNIFICANT = 0.05
_MOST_FITS = 4


def portfolio_findings(evidence: Evidence, attributes: list[Attribute]) -> Iterator[Finding]:
    if evidence.products and not evidence.attributes:
        yield "No groups were compared.", "The run names no sensitive attribute and no attribute to audit."
    if not (priced := evidence.run["policies_eligible"]):
        yield "Nothing was priced.", "No accepted policy is eligible."
    elif priced < evidence.thin:
        yield "A thin portfolio.", f"Every mean and smooth here rests on {text.counted(priced, 'policy', 'policies')}."
    if evidence.products and evidence.config.get("eligible"):
        yield "Eligibility.", " ".join(_eligibility(evidence, attributes))
    yield from _thin_groups(evidence)
    if unsettled := [fit for fit in evidence.records("fits") if fit["converged"] == 0]:
        named = [f"{text.transition(fit['transition'])} under {text.under(fit['method'])}" for fit in unsettled]
        listed = text.joined(named[:_MOST_FITS] + ["others"] * (len(named) > _MOST_FITS))
        yield "Take care.", f"{text.counted(len(unsettled), 'fit', 'fits')} did not converge: {listed}."
    yield "Data.", _data(evidence)
    yield "What the figures leave out.", _limits(evidence)


def _eligibility(evidence: Evidence, attributes: list[Attribute]) -> Iterator[str]:
    place = evidence.typical(evidence.products[0])
    denied = evidence.get(place, "denial_rate").value
    yield f"The rule of eligibility turns away {f'{text.share(denied)} of policies' if denied else 'no policy'}."
    for attribute in attributes:
        places = [place.of(attribute, group) for group in attribute.sizes]
        enough = [each for each in places if evidence.get(each, "applicants").value >= evidence.thin]
        rates = {each.group: evidence.get(each, "denial_rate").value for each in enough}
        if len(set(rates.values())) > 1:
            ends = (pick(rates, key=rates.__getitem__) for pick in (min, max))
            low, high = (f"{text.share(rates[group])} (“{group}”)" for group in ends)
            yield f"By {attribute.name}, the share runs from {low} to {high}."
            if not any(evidence.get(each, "denial_z_p_value").value < _SIGNIFICANT for each in places):
                yield f"No group differs from “{attribute.reference}” by more than sampling noise."


def _thin_groups(evidence: Evidence) -> Iterator[Finding]:
    if thin := sum(size < evidence.thin for attribute in evidence.attributes for size in attribute.sizes.values()):
        yield (
            "Thin groups.",
            f"{text.counted(thin, 'group has', 'groups have')} fewer than {evidence.thin:,} priced policies. Such "
            "groups are marked in the tables. The gaps in mean premium above leave them out; parity counts them.",
        )


def _data(evidence: Evidence) -> str:
    accepted, rejected = evidence.run["policies_accepted"], evidence.run["policies_rejected"]
    sentence = "No policy was rejected."
    if rejected:
        size, share = text.counted(rejected, "policy was", "policies were"), rejected / (accepted + rejected)
        sentence = f"{size} rejected as faulty or incomplete ({text.share(share)})."
    notes = len(evidence.run["notes"])
    more = ["the reasons"] * bool(rejected) + [f"{text.counted(notes, 'note', 'notes')} from the run"] * bool(notes)
    return sentence + (f" See Data quality for {text.joined(more)}." if more else "")


def _limits(evidence: Evidence) -> str:
    net = [name for name, terms in evidence.config["products"].items() if not contracts.loadings(terms)]
    sentences = []
    if net:
        which = "" if len(net) == len(evidence.config["products"]) else f" for {listing(net)}"
        today = ", and today's tariff may include them" * any(text.CURRENT in evidence.methods(name) for name in net)
        sentences.append(f"The methods' premiums{which} cover expected benefits only:")
        sentences.append(f"nothing is added for expenses or profit{today}.")
    sentences.append("Every interval reflects which policies happen to be in the portfolio.")
    if evidence.has_rate_error:
        sentences.append(
            "Those on means and gaps include the error in the fitted rates too, unless they say that they take the "
            "rates as known. No interval allows for the model being wrong."
        )
    else:
        sentences.append("They take the rates as known, so the uncertainty of the rates comes on top.")
    if level := evidence.config.get("intervals"):
        sentences.append(f"The prices table has a {100 * level:g}% interval for the rates' error on each premium.")
    return " ".join(sentences)
