"""Text encodings: what a file's first bytes show, and the likeliest code page where they show nothing."""

import codecs
import re

from fairltc.errors import DataError

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKED = ("utf-8", "utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_OTHER_PAGES = ["cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp850", "cp932", "cp949", "cp950", "gb18030"]


def stated_encoding(head: bytes, setting: str | None) -> str | None:
    """Python's name for the encoding that a byte-order mark, the setting or UTF-16's zero bytes give, in that order."""
    for encoding in _MARKED:
        if head.startswith("\ufeff".encode(encoding)):
            return encoding
    named = _canonical(setting) if setting else None
    if named not in (None, "utf-16", "utf-32"):
        return named
    even, odd = head[:2000:2].count(0), head[1:2000:2].count(0)
    if named or max(even, odd) > len(head[:2000]) / 4 + min(even, odd):
        return f"{named or 'utf-16'}-{'be' if head[:1] == bytes(1) else 'le'}"
    return None


def guess_code_page(lines: bytes) -> str:
    """The code page of lines that are not UTF-8.

    A few accents cannot tell the Latin code pages apart, so those are taken for the commonest, Windows-1252.
    """
    if not re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", lines):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"[@-~]*[\x80-\xff][@-\xff]*", lines))
    best = from_bytes(words, cp_isolation=_OTHER_PAGES).best()
    return _canonical(best.encoding) if best else "cp1252"


def upper_half(encoding: str) -> str | None:
    """The characters of bytes 128 to 255, for a code page that is ASCII with one byte a character; otherwise None."""
    decoder = codecs.getincrementaldecoder(encoding)
    characters = "".join(decoder(errors="replace").decode(bytes([byte])) for byte in range(256))
    return characters[128:] if len(characters) == 256 and characters[:128] == bytes(range(128)).decode() else None


def _canonical(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, UnicodeError):
        raise DataError(f"the encoding {name!r} is unknown. Set one such as utf-8, utf-16, cp1252 or cp1250.") from None
    return codecs.lookup(name).name.removesuffix("-sig")
