"""Premiums by issue age and rating factor, for a filing or an administration system."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import pandas as pd
import pyarrow as pa

from fairltc.api.quoting import one_of, quote_applicants
from fairltc.config import limits
from fairltc.config.settings import Config
from fairltc.errors import ConfigError, DataError, listing, suggest
from fairltc.ingest.applicants import read_applicants
from fairltc.portfolio.batch import ISSUE_AGE
from fairltc.portfolio.levels import find_level
from fairltc.pricing.basis import Basis
from fairltc.pricing.tariff import YEAR_OF_ISSUE, Tariff
from fairltc.store.export import write_csv, write_workbook
from fairltc.store.failures import storage_errors

Levels = Mapping[str, Any]  # by rating factor: one value, or several

_MOST_ROWS = 1_048_575  # what a worksheet holds under its header
_MEASURES = ("premium", "net_premium", "loss_ratio")
_FIXED = ("run_id", "product", "method", ISSUE_AGE, "age", *_MEASURES)
_AGE, _YEAR = "issue age on the card", "issue year on the card"  # names that no derived column takes


@dataclass(frozen=True, eq=False)
class RateCard:
    """A run's premiums for every combination of issue age and rating factors.

    Attributes:
        premiums: run_id, product, method, issue_age, a column for each factor, and the premium. A factor is empty in
            the rows of a product or method that does not use it. Loadings add net_premium and loss_ratio.
        notes: the values that were assumed, and the rows that have no price.
    """

    premiums: pd.DataFrame
    notes: list[str]

    def save(self, path: str | os.PathLike[str], *, spreadsheet_safe: bool = True) -> None:
        """Write a .csv or .xlsx file. `spreadsheet_safe` is as in `write_csv`: a workbook holds text as text anyway."""
        file, table = Path(path), pa.Table.from_pandas(self.premiums, preserve_index=False)
        if file.suffix.lower() not in (".csv", ".xlsx"):
            raise ConfigError(f"{file}: a rate card is CSV or Excel. End the name in .csv or .xlsx.")
        with storage_errors(f"write the rate card {file}"):
            file.parent.mkdir(parents=True, exist_ok=True)
            if file.suffix.lower() == ".xlsx":
                write_workbook({"rates": table, "notes": pa.table({"note": pa.array(self.notes, pa.string())})}, file)
            else:
                with file.open("wb") as stream:
                    self.write_csv(stream, spreadsheet_safe=spreadsheet_safe)

    def write_csv(self, stream: IO[Any], *, spreadsheet_safe: bool = True) -> None:
        """With `spreadsheet_safe`, text that a spreadsheet would run as a formula gets an apostrophe in front."""
        write_csv(pa.Table.from_pandas(self.premiums, preserve_index=False), stream, spreadsheet_safe)

    def _repr_html_(self) -> str:
        return self.premiums.drop(columns="run_id").to_html(max_rows=30, index=False)


def chosen_tariffs(config: Config, basis: Basis, product: str | None, method: str | None) -> list[Tariff]:
    products = [one_of("product", product, list(config.products))] if product else config.products
    methods = [one_of("method", method, config.priced_methods)] if method else config.priced_methods
    return [tariff for tariff in basis.tariffs(config) if tariff.product in products and tariff.method in methods]


class CardMaker:
    """Each row is an applicant who goes through `quote_applicants`, so a card cannot differ from a quote.

    `typical` holds a value for each numeric factor that `levels` does not choose.
    """

    def __init__(
        self, run_id: str, config: Config, basis: Basis, ages: Iterable[int], levels: Levels, typical: Levels
    ) -> None:
        self.run_id, self.config, self.basis, self.typical = run_id, config, basis, typical
        self.ages, self.levels = _checked_ages(ages), levels
        self.shift = math.floor(config.age_shift)  # by age next birthday, those just turned 64 are rated 65
        self.notes: list[str] = []

    def card(self, tariffs: Sequence[Tariff]) -> RateCard:
        chosen = self._chosen(tariffs)
        grids = [self._factors(tariff, chosen) for tariff in tariffs]
        size = len(self.ages) * sum(math.prod(map(len, factors.values())) for factors in grids)
        if size > _MOST_ROWS:
            raise ConfigError(
                f"The rate card would have {size:,} rows, and a worksheet holds {_MOST_ROWS:,}. "
                "Choose fewer ages or levels, or one product and method."
            )
        parts = [rows for rows in map(self._rows, tariffs, grids) if len(rows)]
        if not parts:
            raise DataError(f"No row of the rate card has a price. {self.notes[-1]}")
        rows = pd.concat(parts, ignore_index=True)
        order = [name for name in rows if name not in _MEASURES] + [name for name in _MEASURES if name in rows]
        return RateCard(rows[order], list(dict.fromkeys(self.notes)))

    def _chosen(self, tariffs: Sequence[Tariff]) -> dict[str, list[Any]]:
        """The user's levels under the run's own names. They may also name what a factor is derived from."""
        factors = sorted({name for tariff in tariffs for name in self._needs(tariff)})
        derivations = " ".join(self.config.policies.derive.values()).casefold()
        known = {name: name for name in self.basis.codebook.kinds if name in derivations and name not in self._copies}
        known |= {name.casefold(): name for name in factors}
        chosen: dict[str, list[Any]] = {}
        for given, values in self.levels.items():
            if (name := known.get(given.casefold())) is None:
                cure = suggest(given, factors) if factors else "They depend on the issue age alone."
                raise ConfigError(f"{given!r} is not a rating factor of these premiums. {cure}")
            several = isinstance(values, Iterable) and not isinstance(values, str)
            own = [self._level(name, value) for value in (values if several else [values])]
            if not own:
                raise ConfigError(f"No level of {name} is given. List at least one, or leave {name} out.")
            chosen[name] = list(dict.fromkeys([*chosen.get(name, ()), *own]))
        return chosen

    def _level(self, name: str, value: Any) -> Any:
        covariate = self.basis.codebook.covariates.get(name)
        if covariate and covariate.kind == "category":
            if (found := find_level(str(value), covariate.levels)) is None:
                raise ConfigError(f"{name} has no level {str(value)!r}. {suggest(str(value), covariate.levels)}")
            return covariate.levels[found]
        if not covariate and self.basis.codebook.kinds.get(name, "number") != "number":
            return str(value)
        if not math.isfinite(number := pd.to_numeric(value, errors="coerce")):
            raise ConfigError(f"{name} is a number, and {value!r} is not. Write it like 36500 or 27.5.")
        return float(number)

    @property
    def _copies(self) -> set[str]:
        """The names under which the policies hold the issue age."""
        return {ISSUE_AGE, (self.config.policies.issue_age or ISSUE_AGE).casefold()}

    def _needs(self, tariff: Tariff) -> list[str]:
        covariates = self.basis.codebook.covariates
        names = [name for name in sorted(tariff.columns) if name in covariates and name.casefold() not in self._copies]
        return names + [YEAR_OF_ISSUE] * ("year" in self.config.clocks | self.basis.codebook.clocks)

    def _factors(self, tariff: Tariff, chosen: Mapping[str, list[Any]]) -> dict[str, list[Any]]:
        """The levels to cross. A derived column follows from the others where it can, and is a factor otherwise."""
        needs, covariates = self._needs(tariff), self.basis.codebook.covariates
        derives = {name.casefold() for name in self.config.policies.derive}
        derived = [name for name in needs if name.casefold() in derives and name not in chosen]
        factors = {name: chosen.get(name) or self._default(name) for name in needs if name not in derived}
        if not derived and all(name in covariates or name in needs for name in chosen):
            return factors
        factors |= {name: values for name, values in chosen.items() if name not in covariates}
        config, basis, applicants = self._as_quote(tariff, factors, _crossed(self.ages[:1], factors).head(1))
        absent = read_applicants(applicants, config, basis.codebook, derived).absent
        return factors | {name: self._default(name) for name in absent}

    def _default(self, name: str) -> list[Any]:
        covariate = self.basis.codebook.covariates.get(name)
        if covariate and covariate.kind == "category":
            return list(covariate.levels)
        if name not in self.typical:
            raise ConfigError(f"The premiums depend on the number {name}. Choose its values: --level {name}=1,2,3")
        value = self.typical[name]
        self.notes.append(
            f"{name} is {value:.10g} in every row, as is typical of the run's policies. "
            f"To choose its values, give --level {name}=..."
        )
        return [value]

    def _as_quote(
        self, tariff: Tariff, factors: Iterable[str], grid: pd.DataFrame
    ) -> tuple[Config, Basis, pd.DataFrame]:
        """The run cut down to one tariff, for applicants who have an issue age in place of dates."""
        policies, codebook = self.config.policies, self.basis.codebook
        given = {name.casefold() for name in factors} | self._copies
        derive = {name: sql for name, sql in policies.derive.items() if name.casefold() not in given}
        unset = dict.fromkeys(["id", "issue_date", "birth_date", "where"])
        policies = policies.model_copy(update=unset | {"issue_age": _AGE, "issue_year": _YEAR, "derive": derive})
        changes = {"policies": policies, "products": {tariff.product: tariff.terms}}
        config = self.config.model_copy(update=changes | dict.fromkeys(["history", "eligible", "intervals"]))
        kinds: dict[str, Any] = dict.fromkeys([_AGE, *self._copies], "number")
        kinds |= {name.casefold(): own.kind.replace("category", "text") for name, own in codebook.covariates.items()}
        codebook = replace(codebook, kinds=kinds | dict(codebook.kinds), decimal=".")
        applicants = grid.drop(columns=_AGE).assign(**dict.fromkeys([_AGE, *self._copies], grid[_AGE] - self.shift))
        if YEAR_OF_ISSUE in grid:
            applicants[_YEAR] = grid[YEAR_OF_ISSUE]
        return (
            config,
            replace(self.basis, codebook=codebook, models={tariff.method: self.basis.models[tariff.method]}),
            applicants,
        )

    def _rows(self, tariff: Tariff, factors: Mapping[str, list[Any]]) -> pd.DataFrame:
        grid = _crossed(self.ages, factors)
        quotation = quote_applicants(self.run_id, *self._as_quote(tariff, factors, grid))
        if len(refused := quotation.refused):
            first = grid.iloc[int(refused["policy_id"].iloc[0]) - 1].rename({_AGE: ISSUE_AGE})
            self.notes.append(
                f"{len(refused):,} of the rows of {tariff.product} under {tariff.method} are left out. The first, with "
                f"{listing(f'{name} {value}' for name, value in first.items())}, has no price: "
                f"{refused['reason'].iloc[0]}."
            )
        prices = quotation.prices
        grid = grid.take(prices["policy_id"].astype(int) - 1).reset_index(drop=True)
        ages = {ISSUE_AGE: grid[_AGE] - self.shift} | ({"age": grid[_AGE]} if self.shift else {})
        columns = {f"{name} (factor)" if name in _FIXED else name: grid[name] for name in factors}
        keys, measures = prices[["run_id", "product", "method"]], prices.filter(_MEASURES)
        return pd.concat([keys, pd.DataFrame(ages | columns), measures], axis=1)


def _crossed(ages: Sequence[int], factors: Mapping[str, list[Any]]) -> pd.DataFrame:
    """Every combination, with ages changing fastest."""
    return pd.MultiIndex.from_product([*factors.values(), ages], names=[*factors, _AGE]).to_frame(index=False)


def _checked_ages(ages: Iterable[int]) -> list[int]:
    listed = list(dict.fromkeys(ages))
    if not listed or any(age not in range(limits.OLDEST_AGE + 1) for age in listed):
        raise ConfigError(
            f"The ages of a rate card are whole numbers from 0 to {limits.OLDEST_AGE}, and these are "
            f"{listing(listed) or 'none'}. Give them as in --ages 50-80."
        )
    return [int(age) for age in listed]
