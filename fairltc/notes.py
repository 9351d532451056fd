"""What a run tells its user. A note is a sentence; a Caution is one that needs acting on."""

from collections.abc import Iterable, Sequence

from fairltc.errors import DataError


class Caution(str):
    """A warning: something legal that is probably a mistake. It gives a count, the likely cause and the cure.

    It travels in the same lists as routine notes. Formatting one into other text makes it routine again.
    """


def cautions(notes: Iterable[str]) -> list[str]:
    return [str(note) for note in notes if isinstance(note, Caution)]


def refuse_cautions(warnings: Sequence[str]) -> None:
    """What `strict` does."""
    if warnings:
        raise DataError(
            "\n  ".join(["Under --strict a warning is an error. Cure it, or leave the option out:", *warnings])
        )
