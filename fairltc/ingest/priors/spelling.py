"""Names and ZIP codes as people type them, brought to the form in which tables list them."""

import re
import unicodedata

# What software writes for no value. In these spellings alone: Na and Null are surnames.
_NO_NAME = frozenset({"NA", "N/A", "n/a", "#N/A", "NULL", "null", "NaN", "nan", "None"})
_SUFFIXES = frozenset({"JR", "SR", "II", "III", "IV", "MD", "PHD", "ESQ", "DDS"})
_TITLES = frozenset({"MR", "MRS", "MS", "MISS", "DR", "REV"})
_PARTICLES = frozenset(
    {"AL", "DA", "DE", "DEL", "DEN", "DER", "DI", "DOS", "EL", "LA", "LAS", "LOS", "ST", "VAN", "VON"}
)
# Letters that no accent accounts for.
_LETTERS = str.maketrans({"Đ": "D", "Ð": "D", "Ł": "L", "Ø": "O", "Æ": "AE", "Œ": "OE", "Þ": "TH"})


def name_keys(name: str) -> list[str]:
    """What to look a name up under, best first: its letters run together, and then each part of a compound name."""
    if name in _NO_NAME:
        return []
    plain = name.upper()
    if not plain.isascii():
        plain = unicodedata.normalize("NFKD", plain.translate(_LETTERS))
    elif plain.isalpha():
        return [plain]
    parts = ["".join(filter(str.isalpha, part)) for part in re.split(r"[\s,\-\u2010-\u2015]+", plain)]
    parts = [part for part in parts if part]
    while len(parts) > 1 and parts[-1] in _SUFFIXES:
        parts.pop()
    if len(parts) > 1 and parts[0] in _TITLES:
        parts.pop(0)
    return ["".join(parts), *(part for part in parts if len(part) > 1 and part not in _PARTICLES)] if parts else []


def zip_keys(code: str) -> list[str]:
    """Five digits, whether zeros were lost in front or four more follow. Other postcodes lose case and spaces."""
    if found := re.fullmatch(r"(\d{1,5})(?:[\s\-\u2010-\u2015]+\d{0,4}|\.0*)?", code):
        return [found[1].zfill(5)]
    if found := re.fullmatch(r"(\d{3,5})\d{4}(?:\.0*)?", code):
        return [found[1].zfill(5)]
    return ["".join(code.upper().split())]
