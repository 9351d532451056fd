"""What the reader can choose in the page. Every view is worked out here, so that the page itself computes nothing."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from fairltc.report import text
from fairltc.report.blocks import Block, Choice, Option, Picture
from fairltc.report.evidence import Attribute, Evidence, Place, in_order

PRODUCT, ATTRIBUTE, METHOD, AGE = MENUS = ("product", "attribute", "method", "age")
_MOST_PRODUCTS = 12
_MOST_ATTRIBUTES = 4
_MOST_VIEWS = 300  # about 8 kB each


class View(NamedTuple):
    """Without an age, premiums are those charged. With one, every policy is priced as if issued at it."""

    product: str
    attribute: Attribute | None
    method: str
    age: int | None = None

    def place(self, group: str | None = None, method: str | None = None) -> Place:
        """A group of the attribute, or else the whole portfolio."""
        attribute = self.attribute.name if self.attribute and group is not None else None
        return Place(self.product, method or self.method, attribute, group, self.age)

    def scope(self, menus: Sequence[str]) -> str:
        words = {
            PRODUCT: self.product,
            ATTRIBUTE: f"by {self.attribute.name}" if self.attribute else "",
            METHOD: text.under(self.method),
            AGE: "as charged" if self.age is None else f"all issued at {self.age}",
        }
        return " · ".join(words[menu] for menu in menus if words[menu])


class Menus:
    """The entries of each menu. A run with very many products offers the first few."""

    def __init__(self, evidence: Evidence) -> None:
        self.evidence = evidence
        self.attributes: list[Attribute | None] = [*evidence.comparable_attributes[:_MOST_ATTRIBUTES]] or [None]
        products = evidence.products[:_MOST_PRODUCTS]
        sizes = (len(self.attributes) * len(evidence.methods(p)) * (1 + len(evidence.ages(p))) for p in products)
        self.products = products[: max(sum(size <= _MOST_VIEWS for size in itertools.accumulate(sizes)), 1)]
        self.methods = in_order(method for product in self.products for method in evidence.methods(product))
        ages = {age for product in self.products for age in evidence.ages(product)}
        self.ages: list[int | None] = [None, *sorted(ages if evidence.comparable_attributes else ())]

    def listed(self) -> list[tuple[str, str, list[str]]]:
        """The name, label and entries of each menu that offers a choice."""
        menus = [
            (PRODUCT, "Product", self.products),
            (ATTRIBUTE, "Groups by", [each.name for each in self.attributes if each]),
            (METHOD, "Method", list(map(text.method, self.methods))),
            (AGE, "Issue age", ["As issued" if age is None else f"All at {age}" for age in self.ages]),
        ]
        return [menu for menu in menus if len(menu[2]) > 1]

    def choice(self, build: Callable[[Evidence, View], Block | list[Block]], *menus: str) -> Choice:
        """What `build` makes of each view. It may depend only on the `menus` named."""
        options = []
        for key, view in self._views(menus):
            built, scope = build(self.evidence, view), view.scope(menus)
            blocks = [block for block in (built if isinstance(built, list) else [built]) if block]
            blocks = [replace(block, scope=scope) if isinstance(block, Picture) else block for block in blocks]
            options += [Option(key, scope, blocks)] * bool(blocks)
        return Choice(options)

    def _views(self, menus: Sequence[str]) -> Iterator[tuple[dict[str, int], View]]:
        entries: list[Sequence[object]] = [self.products, self.attributes, self.methods, self.ages]
        sizes = [len(own) if menu in menus else min(len(own), 1) for menu, own in zip(MENUS, entries, strict=True)]
        for at in itertools.product(*map(range, sizes)):
            view = View(self.products[at[0]], self.attributes[at[1]], self.methods[at[2]], self.ages[at[3]])
            yield {menu: position for menu, position in zip(MENUS, at, strict=True) if menu in menus}, view
