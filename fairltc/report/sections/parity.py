"""Tests of parity, as a reader is told them. Passing only thanks to sampling noise is never called parity."""

from collections.abc import Iterator, Sequence

from fairltc.arrays import Json
from fairltc.report import text
from fairltc.report.blocks import Finding
from fairltc.report.evidence import Attribute, Evidence
from fairltc.report.readings import Cell

_REACHED, _WITHIN_NOISE, _MISSED = "reached", "within sampling noise", "not reached"


def parity_cell(evidence: Evidence, tests: Sequence[Json]) -> Cell:
    return Cell(text.ratio(_largest(tests)), _outcome(evidence, tests)) if tests else Cell(text.UNDEFINED)


def parity_findings(evidence: Evidence, product: str, attribute: Attribute) -> Iterator[Finding]:
    tests = {
        m: found for m in evidence.methods(product) if (found := evidence.parity_tests(product, m, attribute.name))
    }
    if not tests:
        return

    def named(outcome: str) -> list[str]:
        return [
            f"{text.under(method)} ({text.ratio(_largest(found))})"
            for method, found in tests.items()
            if _outcome(evidence, found) == outcome
        ]

    tolerance = evidence.exhibits["parity"]["tolerance"]
    sentences = [
        f"With every policy priced as if issued at {text.joined(evidence.ages(product), 'or')}, parity means that no "
        f"two groups' distributions of premiums lie more than {tolerance:g} apart, on a scale from 0 (the same) to 1 "
        "(no overlap)."
    ]
    if reached := named(_REACHED):
        sentences.append(f"It is reached under {text.joined(reached)}.")
    if doubtful := named(_WITHIN_NOISE):
        sentences.append(
            f"Under {text.joined(doubtful)} the excess is within sampling noise: the groups are too small to tell."
        )
    if missed := named(_MISSED):
        sentences.append(f"It is not reached under {text.joined(missed, 'or')}.")
    yield f"Parity by {attribute.name}.", " ".join(sentences)


def _largest(tests: Sequence[Json]) -> float:
    return max(test["largest"] for test in tests)


def _outcome(evidence: Evidence, tests: Sequence[Json]) -> str:
    if not all(test["reached"] for test in tests):
        return _MISSED
    return _REACHED if _largest(tests) <= evidence.exhibits["parity"]["tolerance"] else _WITHIN_NOISE
