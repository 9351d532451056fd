"""Products that would take too much work to price within 0.1%."""

from fairltc.config.products import Product
from fairltc.config.settings import Config
from fairltc.errors import ConfigError
from fairltc.pricing.contracts.contract import Contract
from fairltc.pricing.contracts.terms import elimination_steps, limit_steps, steps_a_year
from fairltc.pricing.semi_markov.grid import fewest_ticks, ticks_in_step
from fairltc.pricing.semi_markov.process import Process
from fairltc.pricing.semi_markov.schedules import process_of
from fairltc.rates.model import StateClocks

_MOST_POOLS, _MOST_WORK = 100_000, 1e9  # the work is in values updated, for one year of one policy


def check_bands(config: Config, clocks: StateClocks) -> None:
    """Raise a ConfigError for a product that these clocks make too much work, whatever the rates turn out to be."""
    for name, terms in () if clocks.is_markov else config.products.items():
        process = process_of(Contract(terms, config.states, 0), clocks)
        per_step = int(ticks_in_step(fewest_ticks(process), steps_a_year(terms)))
        if _too_much(terms, process, per_step):
            raise ConfigError(
                f"products.{name}: it would take too much work to price by time in state. Time must go in "
                f"{per_step * steps_a_year(terms):,} ticks a year, to fit its steps and the first band, and stays must "
                f"be told apart for {process.bands[-1]:g} years. In model.time_in_state or the table, widen the first "
                "band or drop the last edge; or lower the product's frequency, elimination or benefit_limit."
            )


def check_ticks(terms: Product, process: Process, per_step: int) -> None:
    """Raise a ConfigError if the rates themselves call for too many ticks."""
    if _too_much(terms, process, per_step):
        raise ConfigError(
            f"model: some rates are so high that pricing by time in state within 0.1% would take "
            f"{per_step * steps_a_year(terms):,} ticks a year, which is too much work. Check that the rates are yearly "
            "and plausible at every age that is priced, or lower the product's term or terminal_age."
        )


def _too_much(terms: Product, process: Process, per_step: int) -> bool:
    per_year, years = per_step * steps_a_year(terms), min(terms.term or terms.terminal_age, terms.terminal_age)
    wait = 0 if terms.frequency == "continuous" else elimination_steps(terms)
    pools = 0.0
    for state in process.pooled:
        ages = 1 + min(process.bands[-1], years) * per_year * (state in process.by_time)
        own = ages + min(ages, wait * per_step) * wait / 2 + wait
        pools += 2 * own + years if state in process.by_onset else own
    rows = limit if (limit := limit_steps(terms)) < years * steps_a_year(terms) else 1
    return pools > _MOST_POOLS or pools * rows * per_year > _MOST_WORK
