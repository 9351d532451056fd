"""A product's terms in words, so that a reader knows what its premium buys."""

from collections.abc import Iterator

from fairltc.arrays import Json
from fairltc.report import text


def describe(terms: Json) -> str:
    """`terms` is the product's section of the configuration."""
    benefits = [f"{_amount(each)} a year while {state}" for state, each in terms["while_in"].items()]
    benefits += [f"{_amount(each)} on entering the state “{state}”" for state, each in terms["on_entry"].items()]
    premium = "is paid once, at issue"
    if terms.get("premium"):
        premium = f"is level, and paid while {text.joined(terms['premium']['while_in'], 'or')}"
        premium += f", for at most {_years(years)}" if (years := terms["premium"].get("term")) else ""
    interest = "varies by policy year" if isinstance(terms["interest"], list) else f"is {100 * terms['interest']:g}%"
    paid = ", ".join([text.joined(benefits or ["nothing"]), *_conditions(terms)])
    timing = {1: "", "continuous": " Payments are continuous."}.get(
        terms["frequency"], f" Payments fall {terms['frequency']} times a year."
    )
    loaded = f" It also covers {text.joined(added)}." if (added := loadings(terms)) else ""
    return f"It pays {paid}. The premium {premium}.{loaded}{timing} Interest {interest}."


def loadings(terms: Json) -> list[str]:
    """What the premium covers beyond expected benefits."""
    added = ["expenses"] * any(terms.get("expenses", {}).values())
    shares = {"margin": "a margin of {:g}% of benefits", "profit": "a profit of {:g}% of premiums"}
    return added + [words.format(100 * terms[name]) for name, words in shares.items() if terms.get(name)]


def has_own_amounts(terms: Json) -> bool:
    """Whether a benefit is a column of the policies."""
    return any(isinstance(amount, str) for amount in [*terms["while_in"].values(), *terms["on_entry"].values()])


def _amount(amount: float | str | list[float]) -> str:
    if isinstance(amount, str):
        return f"the policy's “{amount}”"
    return "a scheduled amount" if isinstance(amount, list) else f"{amount:,.12g}"


def _conditions(terms: Json) -> Iterator[str]:
    if terms["growth"]:
        yield f"indexed at {100 * terms['growth']:g}% a year"
    if terms["elimination"]:
        yield f"after {_years(terms['elimination'])} on claim"
    if terms.get("benefit_limit") is not None:
        yield f"for at most {_years(terms['benefit_limit'])} of claims"
    if terms.get("term"):
        yield f"within a term of {_years(terms['term'])}"


def _years(length: float) -> str:
    return "1 year" if length == 1 else f"{length:.4g} years"
