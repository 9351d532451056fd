"""Numbers as people write them: decimal commas, thousands separators, currency signs and accountants' minus signs."""

from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fairltc.arrays import Floats

Mark = Literal[".", ","]

_CODES = "USD|EUR|GBP|CHF|CAD|AUD|NZD|JPY|CNY|HKD|SGD|INR|BRL|MXN|ZAR|SEK|NOK|DKK|PLN|CZK|HUF|kr\\.?|Fr\\.|zł|Kč"
_CURRENCY = rf"(?:(?:US|CA|AU|NZ|HK|[ACRS])?\p{{Sc}}|{_CODES})"
_NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
# Each rewrite brings one habit nearer to "-1 234.5". They are applied in order.
_REWRITES = (
    (r"\p{Zs}+", " "),
    ("[−–]", "-"),
    (rf"^([-+(]?) ?{_CURRENCY} ?(.*)$|^(.*?) ?{_CURRENCY}([-)]?)$", r"\1\2\3\4"),
    (r"^\( ?(.*?) ?\)$|^([\d.,].*?) ?-$", r"-\1\2"),
    (r"^([-+]) ", r"\1"),
)


def parse_numbers(texts: pa.Array, decimal: Mark) -> Floats:
    """Trimmed texts as numbers, NaN where one is not a finite number with this decimal mark.

    Thousands separators must stand in their places, so "1,5" is never 15. A percentage is its hundredth part.
    """
    if (plain := plain_numbers(texts, decimal)) is not None:
        return plain
    texts = narrowed(texts)
    for pattern, replacement in _REWRITES:
        texts = pc.replace_substring_regex(texts, pattern, replacement)
    texts = pc.if_else(pc.match_substring_regex(texts, _pattern(decimal)), texts, None)
    digits = pc.replace_substring_regex(texts, rf"[^-\deE%{decimal}]", "")
    # Moving the exponent, where dividing would round twice, gives 1.1% the very value of 0.011.
    bare = pc.replace_substring(pc.replace_substring(digits, ",", "."), "%", "e-2")
    return finite(bare.cast(pa.float64()))


def plain_numbers(texts: pa.Array, decimal: Mark) -> Floats | None:
    """The fast route: the numbers, NaN for null, inf and nan, or None unless every text is as a program writes it."""
    if decimal == ",":
        if pc.any(pc.match_substring(texts, ".")).as_py():
            return None
        texts = pc.replace_substring(texts, ",", ".")
    try:
        texts[:64].cast(pa.float64())  # a cast that fails throughout is slow to say so
        return finite(texts.cast(pa.float64()))
    except pa.ArrowInvalid:
        return None


def narrowed(texts: pa.Array) -> pa.Array:
    """With ASCII in place of the full-width digits and signs of East Asian keyboards."""
    wide = pc.match_substring_regex(texts, "[！-～]").fill_null(False)
    if not wide.true_count:
        return texts
    return pc.replace_with_mask(
        texts, wide, pa.array(text.translate(_NARROW) for text in texts.filter(wide).to_pylist())
    )


def finite(numbers: pa.Array) -> Floats:
    """A new array of the numbers, with NaN for null and infinity."""
    values = numbers.to_numpy(zero_copy_only=False)
    return np.where(np.isfinite(values), values, np.nan)


def _pattern(decimal: Mark) -> str:
    separators = ("," if decimal == "." else r"\.", " ", "['’]")
    grouped = [rf"[1-9]\d{{0,2}}(?:{separator}\d{{3}})+" for separator in separators]
    if decimal == ".":
        grouped.append(r"[1-9]\d?(?:,\d\d)+,\d{3}")  # lakhs and crores
    whole = "|".join([r"\d+", *grouped])
    return rf"^[-+]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+| ?%)?$"
