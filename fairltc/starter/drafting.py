"""The guesses put together, and written where no file is yet."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fairltc.addresses import is_uri
from fairltc.errors import ConfigError
from fairltc.starter.columns import Sheet, look_at
from fairltc.starter.document import BLANK, Guess, as_yaml
from fairltc.starter.histories import DEAD, guess_history, guess_study
from fairltc.starter.policies import (
    guess_formula,
    guess_id,
    guess_issue,
    guess_link,
    offer_inference,
    offer_sensitive,
    shows_issue,
)

_HEADING = """A first configuration, written by `fairltc init`. Read each line that is marked as a guess.
Then `fairltc check` says what would be accepted, and `fairltc run` fits, prices and writes the report."""


@dataclass(frozen=True)
class Draft:
    """A configuration that has been written. As text, it says what to do next."""

    path: Path
    text: str
    notes: list[str]

    def __str__(self) -> str:
        guesses, blanks = self.text.count("  # guess: "), self.text.count("  # fill in: ")
        fill = f" Replace {BLANK} in {blanks} of its lines: the files do not show those settings." if blanks else ""
        return "\n".join(
            [
                *self.notes,
                f"Wrote {self.path}, with {guesses} guesses marked.{fill}",
                f"Read them, set `sensitive` and your own product, and then run: fairltc check {self.path}",
            ]
        )


def write_config(files: Sequence[str | os.PathLike[str]], output: str | os.PathLike[str] = "config.yaml") -> Draft:
    """Write a commented configuration for a policy file and, if one follows it, a history. It never overwrites."""
    path, addresses = Path(output), [os.fspath(file) for file in files]
    if not 1 <= len(addresses) <= 2:
        raise ConfigError(
            f"init: it takes a policy file and at most one history, not {len(addresses)} files. "
            "For a source of several files, give their folder, or a glob in quotes."
        )
    exists = ConfigError(f"init: {path} exists, and is never overwritten. Name another file, or remove it.")
    if os.path.lexists(path):
        raise exists
    sheets = [look_at(address) for address in addresses]
    notes = [note for sheet in sheets for note in sheet.notes]
    if len(sheets) == 2 and shows_issue(sheets[1]) and not shows_issue(sheets[0]):
        sheets, addresses = sheets[::-1], addresses[::-1]
        notes.append(f"Took {addresses[0]} for the policies, since it has their births or ages at issue.")
    text = as_yaml(_HEADING, _settings(sheets, [_seen_from(path.parent, address) for address in addresses]))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        if os.path.lexists(path) and isinstance(error, FileExistsError):
            raise exists from None
        raise ConfigError(f"init: cannot write {path}: {error.strerror}. Name another place.") from None
    return Draft(path, text, notes)


def _settings(sheets: list[Sheet], paths: list[str]) -> dict[str, Any]:
    as_sas = Guess("sas", "its dates are numbers, and too early to be Excel's")
    sources = [
        {"path": path, "dates": as_sas} if own.counts_as_sas else path for own, path in zip(sheets, paths, strict=True)
    ]
    policies, history = sheets[0], sheets[1] if len(sheets) > 1 else None
    link = guess_link(policies, history) if history else None
    own_id = link[0] if link else guess_id(policies)
    issue = guess_issue(policies, history)
    experience = guess_history(policies, history, issue, link[1] if link else None if history else own_id)
    settings: dict[str, Any] = {
        "policies": {"source": sources[0], "id": own_id and Guess(own_id.name, "one value for each policy")}
    }
    settings["policies"] |= issue.settings
    if experience is None:
        transitions, study = {"alive": [DEAD]}, dict[str, Any]()
        why = "no column shows what happened to the policies, so name a table of rates, or run init with a history"
        model: dict[str, Any] = {"kind": "table", "source": Guess(BLANK, why)}
    else:
        transitions = experience.transitions or {"alive": [DEAD]}
        is_grouped = experience.settings["layout"].value == "cells"
        model, missing = guess_formula(policies, min(experience.events.values(), default=0))
        model = {"formula": Guess("age", "add the columns that both files have")} if is_grouped else model
        settings["policies"] |= {
            "missing": missing and not is_grouped and Guess(missing, "a policy with such an answer is rejected"),
            "derive": issue.derive | experience.derive,
        }
        settings["history"] = {"source": history and sources[1]}
        if history and not link and not is_grouped:
            settings["policies"]["id"] = settings["policies"]["id"] or Guess(BLANK, "the column of policy ids")
            settings["history"]["id"] = Guess(BLANK, "the history's column of policy ids; none matches the policies'")
        elif link and link[1].name.casefold() != link[0].name.casefold():
            settings["history"]["id"] = Guess(link[1].name, "its values are the policies' ids")
        settings["history"] |= experience.settings
        study = {} if is_grouped else guess_study(experience, issue)
    first = next(iter(transitions))
    reasons = dict.fromkeys(transitions, "those that can follow") | {
        first: "the state at issue, and those that can follow"
    }
    return settings | {
        "transitions": {
            state: Guess(targets, reasons[state] + (experience.seen_from(state) if experience else ""))
            for state, targets in transitions.items()
        },
        "study": study,
        "model": model,
        "sensitive": offer_sensitive(policies),
        "fairness": offer_inference(policies),
        "products": _example_product(transitions),
        "output": {"path": "out"},
    }


def _example_product(transitions: dict[str, list[str]]) -> dict[str, Guess]:
    first, *others = transitions
    terms = {"premium": {"while_in": [first]}, "interest": 0.03}
    if others:
        return {"care": Guess({"while_in": dict.fromkeys(others, 12_000), **terms}, "an example; write your own")}
    benefit = {"on_entry": {DEAD if DEAD in transitions[first] else transitions[first][0]: 100_000}}
    return {"cover": Guess({**benefit, "term": 20, **terms}, "an example; write your own")}


def _seen_from(folder: Path, address: str) -> str:
    """A configuration's paths are relative to its own folder."""
    if is_uri(address) or Path(address).is_absolute():
        return address
    relative = Path(os.path.relpath(Path(address).absolute(), folder.resolve())).as_posix()
    return f"./{relative}" if relative.startswith("~") else relative
