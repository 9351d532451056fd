"""Rules on the state model and on time."""

from datetime import date
from typing import Any

from fairltc.config import limits
from fairltc.config.histories import History
from fairltc.config.settings import Config
from fairltc.errors import suggest


def check_states(config: Config) -> None:
    first = next(iter(config.transitions))
    if not config.transitions[first]:
        raise ValueError(f"transitions: {first!r} is the state at issue, so it needs a transition.")
    for state, targets in config.transitions.items():
        if state in targets or len(set(targets)) < len(targets):
            raise ValueError(f"transitions.{state}: list each other state at most once, and not {state!r} itself.")
    states = config.states.states
    if len(states) > limits.STATES:
        raise ValueError(f"transitions: {len(states)} states are more than the limit of {limits.STATES}. Merge some.")
    if len({state.casefold() for state in states}) < len(states) or any("->" in state for state in states):
        raise ValueError("transitions: state names must differ by more than case, and hold no '->'. Rename them.")
    named: dict[str, Any] = {"transitions": config.transitions}
    if config.history:
        named |= {"history.codes": config.history.codes.values(), "history.exact": config.history.exact}
    for name, product in config.products.items():
        named[f"products.{name}.while_in"] = product.while_in
        named[f"products.{name}.on_entry"] = product.on_entry
        named[f"products.{name}.premium.while_in"] = product.premium.while_in if product.premium else ()
    for setting, names in named.items():
        for name in names:
            if name not in states:
                raise ValueError(f"{setting}: {name!r} is not a state that transitions reach. {suggest(name, states)}")


def check_times(config: Config) -> None:
    study, dated = config.study, config.policies.birth_date is not None
    if study.start and study.end and study.end < study.start:
        raise ValueError(f"study: end {study.end} is before start {study.start}. Swap them.")
    if (study.start or study.end) and not dated:
        raise ValueError("study: a window of dates needs policies.birth_date. Set it, or remove study.")
    if isinstance(config.valuation, date) and not dated:
        raise ValueError("valuation: a date needs policies.birth_date. Set it, or use valuation: latest.")
    if config.valuation and not config.history:
        raise ValueError("valuation: the state of each policy comes from its history. Add history.")
    if "year" in config.clocks and not (dated or config.policies.issue_year):
        raise ValueError("model.formula: `year` needs a calendar. Set policies.birth_date or policies.issue_year.")
    if config.history:
        check = _check_cells if config.history.layout == "cells" else _check_individual_histories
        check(config, config.history)


def _check_individual_histories(config: Config, history: History) -> None:
    if history.source and not config.policies.id:
        raise ValueError("policies.id: a separate history is joined by id. Name the column.")
    counts_days = history.since_issue == "days" if history.since_issue else config.policies.birth_date
    if history.end_included and not counts_days:
        raise ValueError(
            "history.end_included: it is for times that are dates, or days since issue. "
            "Remove it, or set policies.birth_date."
        )
    meanings = {state: state for state in config.states.states} | history.codes
    for value in history.censored:
        if states := [state for code, state in meanings.items() if code.casefold() == value.casefold()]:
            raise ValueError(
                f"history.censored: {value!r} also stands for the state {states[0]}. "
                "Remove it from history.censored, or else from history.codes or transitions."
            )
    if history.layout == "claims" and history.start and not history.state and config.states.live != 2:
        raise ValueError(
            "history.state: transitions has no single live state besides the first, so a claim's state is not known. "
            "Name the column that holds it, or the state itself."
        )


def _check_cells(config: Config, history: History) -> None:
    if config.valuation:
        raise ValueError(
            "valuation: it needs each policy's own history, and layout cells has none. "
            "Fit on the cells, then value the book in a run of its own with --model-run-id."
        )
    if config.study.start or config.study.end:
        raise ValueError("study: cells have no dates to cut at. Remove it, and keep only the study's rows in the file.")
