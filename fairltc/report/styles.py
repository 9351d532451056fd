"""How groups and methods look in a chart."""

from typing import NamedTuple

from fairltc.report import text

INK = "#333b44"
# Okabe and Ito's palette, without its yellow, which is lost on white. Dashes and markers differ too, for grey print.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#222222", "#666666")
_DASHES = ((), (5, 1.6), (1.2, 1.2), (5, 1.4, 1.2, 1.4))
_MARKERS = ("circle", "square", "diamond", "triangle-up", "triangle-down", "cross")


class Style(NamedTuple):
    colour: str
    dashes: tuple[float, ...] = ()  # in line widths
    marker: str = _MARKERS[0]


OBSERVED = Style(INK)
PALE = Style("#c9ced4")
BLUE, VERMILION, GREEN, PINK, ORANGE, SKY, BLACK, GREY = map(Style, COLOURS)


def group_style(position: int) -> Style:
    colour = COLOURS[position % len(COLOURS)]
    return Style(colour, _DASHES[position % len(_DASHES)], _MARKERS[position % len(_MARKERS)])


def method_style(method: str) -> Style:
    """A method looks the same in every chart."""
    return group_style(list(text.METHODS).index(method) - 1 if method in text.METHODS else -2)
