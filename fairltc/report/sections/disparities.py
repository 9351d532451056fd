"""The audit in full: for each product and attribute, tables with a row for every method and group."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from math import nan

from fairltc.report import text
from fairltc.report.blocks import Block, Fold, Points, Section, Table, plain_table
from fairltc.report.evidence import Attribute, Evidence, Place
from fairltc.report.readings import DAGGER_NOTE, Cell
from fairltc.report.sections.gaps import drivers_picture
from fairltc.report.sections.parity import parity_cell
from fairltc.report.views import ATTRIBUTE, METHOD, PRODUCT, Menus

_MOST_GROUPS = 40
_MOST_CELLS = 16_000  # about 1 MB; further attributes and products are left to the audit table
_MOST_DRIVERS = 4
Column = Callable[[Place], Cell]


def audit_section(menus: Menus) -> Section:
    evidence = menus.evidence
    if not evidence.attributes or not evidence.products:
        return Section("", [])
    intro = (
        "Each group is compared with its attribute's reference group. Small figures under a number are its 95% "
        f"interval. {DAGGER_NOTE} A dash means that a measure is undefined, not that it is 0. A group "
        f"marked thin has fewer than {evidence.thin:,} priced policies. The tests take the rates as known and are "
        "not adjusted for their number, and in a large portfolio a gap can be significant yet small."
    )
    picture = menus.choice(drivers_picture, PRODUCT, ATTRIBUTE, METHOD)
    return Section(
        "The audit, group by group", [picture, Points("The tables", [("", intro)], small=True), *_folds(evidence)]
    )


def _folds(evidence: Evidence) -> Iterator[Block]:
    pairs = [(product, attribute) for attribute in evidence.attributes for product in evidence.products]
    spent = 0
    for position, (product, attribute) in enumerate(pairs):
        if spent > _MOST_CELLS:
            rest = text.counted(len(pairs) - position, "further pair", "further pairs")
            yield f"To keep this page small, {rest} of product and attribute are only in the audit table."
            return
        sheet = _Sheet(evidence, product, attribute, attribute.largest(_MOST_GROUPS))
        tables = list(filter(None, sheet.tables(with_denials=product == evidence.products[0])))
        spent += sum(len(table.columns) * len(rows) for table in tables for _, rows in table.parts)
        cut = f"These are the {_MOST_GROUPS} largest of {len(attribute.sizes):,} groups. The audit table has them all."
        blocks: list[Block] = [cut * (len(attribute.sizes) > _MOST_GROUPS), *tables]
        yield Fold(f"{product} by {attribute.name}", blocks)


@dataclass(frozen=True)
class _Sheet:
    """The tables of one product and attribute."""

    evidence: Evidence
    product: str
    attribute: Attribute
    groups: list[str]

    def tables(self, *, with_denials: bool) -> Iterator[Table]:
        yield from (self._premiums(), self._tests(), self._common_age(), self._parity(), self._drivers(), self._cost())
        if with_denials and self.evidence.config.get("eligible"):
            yield self._denials()

    def _premiums(self) -> Table:
        money = self.evidence.money(self.product)
        low, high = self._column("premium_p05", money), self._column("premium_p95", money)
        columns = {
            "Policies": self._column("policies", text.count),
            "Worth, if stated": self._column("effective_policies", text.count),
            "Mean": self._column("mean_premium", money),
            "Ratio to reference": self._column("mean_ratio", text.ratio),
            "Median": self._column("median_premium", money),
            "Middle 90%": lambda p: (
                Cell(text.interval(low(p).text, high(p).text)) if low(p).text != text.UNDEFINED else low(p)
            ),
        }
        return self._table(f"{self.evidence.unit(self.product).capitalize()}s as charged", columns, self.groups)

    def _tests(self) -> Table:
        columns = {
            "Adverse impact ratio": self._column("adverse_impact_ratio", text.ratio),
            "z test": self._test("z"),
            "Standardized mean difference": self._column("standardized_mean_difference", text.fixed(2, signed=True)),
            "t test": self._test("t"),
            "KS distance": self._column("ks_distance", text.ratio),
            "Wasserstein distance": self._column("wasserstein_distance", self.evidence.money(self.product)),
        }
        note = (
            "The impact ratio and the z test compare the shares that pay no more than the median premium: a ratio "
            "under 1 is adverse. The standardized difference and the t test compare means. KS is the largest gap "
            "between two distributions, and Wasserstein the mean amount by which premiums must move to match."
        )
        return self._table(f"Disparity against “{self.attribute.reference}”", columns, self.groups[1:], note)

    def _common_age(self) -> Table:
        ages = self.evidence.ages(self.product)
        columns = {f"Issued at {age}": self._column("mean_ratio", text.ratio, age) for age in ages}
        note = "Every policy is priced as if issued at that age, so that differences in age play no part."
        return self._table("Ratio of mean premiums at a common issue age", columns, self.groups[1:], note)

    def _parity(self) -> Table:
        ages, rows = self.evidence.ages(self.product), []
        for method in self.evidence.methods(self.product):
            if tests := self.evidence.parity_tests(self.product, method, self.attribute.name):
                cells = [parity_cell(self.evidence, [v for v in tests if v["reference_age"] == age]) for age in ages]
                worst = max(tests, key=lambda test: (not test["reached"], test["distance"]))
                detail = f"{text.ratio(worst['distance'])}, with {text.ratio(worst['allowed'])} allowed"
                rows.append([Cell(text.method(method)), *cells, Cell(" and ".join(worst["groups"]), detail)])
        tolerance = self.evidence.exhibits["parity"]["tolerance"]
        note = (
            f"The largest KS distance between two groups, thin ones included. The tolerance is {tolerance:g}, widened "
            "for each pair by the sampling noise of its sizes, so the pair that decides need not be the furthest apart."
        )
        return plain_table("Parity", ["Method", *(f"Issued at {age}" for age in ages), "Deciding pair"], rows, note)

    def _drivers(self) -> Table:
        money, weights = self.evidence.money(self.product, signed=True), dict[str, float]()
        for place in (place for method in self._methods for place in self._places(method, self.groups[1:])):
            for term, part in self.evidence.terms(place, "disparity_driver").items():
                weights[term] = weights.get(term, 0) + (abs(part.value) * self._size(place) if part.known else 0)
        ranked = sorted(weights, key=lambda term: -weights[term])
        rest = ranked[_MOST_DRIVERS:]

        def parts(*terms: str) -> Column:
            def cell(place: Place) -> Cell:
                found = [part for term, part in self.evidence.terms(place, "disparity_driver").items() if term in terms]
                return (
                    found[0].cell(money)
                    if len(found) == 1
                    else Cell(money(sum(p.value for p in found) if found else nan))
                )

            return cell

        columns = {
            "Gap in means": self._column("mean_difference", money),
            "Left with factors equal": self._column("marginal_effect", money),
            **{f"From {term}": parts(term) for term in ranked[:_MOST_DRIVERS]},
            **({"Other factors": parts(*rest)} if rest else {}),
        }
        note = (
            "A regression splits each gap among the rating factors. What is left is the marginal effect of the group. "
            "It includes whatever the regression misses, so it can differ from 0 under a method that never "
            "sees the group."
        )
        if "transport" in self._methods:
            note += " Transport uses the group to offset the other factors, and that shows here."
        return self._table("Drivers of disparity", columns, self.groups[1:], note)

    def _cost(self) -> Table:
        money = self.evidence.money(self.product, signed=True)
        columns = {
            "Change in total premium": self._column("total_premium_change", text.change),
            "Pay more": self._column("share_paying_more", text.share),
            "Pay less": self._column("share_paying_less", text.share),
            "Cross-subsidy paid": self._column("cross_subsidy", self._total_format),
            "Proxy vulnerability": self._column("proxy_vulnerability", money),
        }
        note = (
            "The cross-subsidy is what a group pays in all beyond its best-estimate share of the total: it is negative "
            "for a group that receives. Proxy vulnerability is the mean blind premium less the discrimination-free one."
        )
        return self._table("Who pays, against the best estimate", columns, self.groups, note)

    def _denials(self) -> Table:
        columns = {
            "Accepted policies": self._column("applicants", text.count),
            "Not eligible": self._column("denial_rate", text.share),
            "Denial odds ratio": self._column("denial_odds_ratio", text.ratio),
            "Ratio of eligible shares": self._column("eligibility_ratio", text.ratio),
            "z test": self._test("denial_z"),
        }
        rows = [self._row(place, columns) for place in self._places(self._methods[-1], self.groups)]
        note = f"The same for every product and method. The rule: {self.evidence.config['eligible']}"
        return plain_table("Eligibility", ["Group", *columns], rows, note)

    @property
    def _methods(self) -> list[str]:
        return self.evidence.methods(self.product)

    @property
    def _total_format(self) -> text.Format:
        whole = self.evidence.typical(self.product)
        return text.like(self.evidence.get(whole, "mean_premium").value * self._size(whole) / 100, signed=True)

    def _size(self, place: Place) -> float:
        return self.evidence.get(place, "policies").value

    def _places(self, method: str, groups: list[str]) -> list[Place]:
        return [Place(self.product, method, self.attribute.name, group) for group in groups]

    def _column(self, measure: str, write: text.Format, age: int | None = None) -> Column:
        return lambda place: self.evidence.get(place._replace(age=age), measure).cell(write)

    def _test(self, name: str) -> Column:
        def cell(place: Place) -> Cell:
            statistic, p_value = (self.evidence.get(place, f"{name}_{part}") for part in ("statistic", "p_value"))
            return Cell(text.fixed(1, signed=True)(statistic.value), text.p_value(p_value.value))

        return cell

    def _row(self, place: Place, columns: Mapping[str, Column]) -> list[Cell]:
        detail = "reference" * (place.group == self.attribute.reference)
        name = Cell(place.group or "", detail, self.evidence.get(place, "policies").thin)
        return [name, *(column(place) for column in columns.values())]

    def _table(self, title: str, columns: Mapping[str, Column], groups: list[str], note: str = "") -> Table:
        """A method with nothing to show is left out, and so is a column."""
        rows = {m: [self._row(place, columns) for place in self._places(m, groups)] for m in self._methods}
        rows = {m: own for m, own in rows.items() if any(c.text != text.UNDEFINED for row in own for c in row[1:])}
        names = ["Group", *columns]
        kept = [
            i for i in range(len(names)) if any(row[i].text != text.UNDEFINED for own in rows.values() for row in own)
        ]
        parts = [(text.method(m), [[row[i] for i in kept] for row in own]) for m, own in rows.items()]
        return Table(title, [names[i] for i in kept], parts, note)
