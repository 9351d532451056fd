"""A run in progress. Stages share it in memory, or hand it on through the store when they run one by one."""

import importlib.metadata
import json
import logging
import platform
import time
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from functools import cached_property, partial

import pyarrow as pa

from fairltc.arrays import Json
from fairltc.config.loading import as_settings
from fairltc.errors import ConfigError, StoreError, listing
from fairltc.fairness.method import Pricer
from fairltc.ingest.accepted import Portfolio
from fairltc.ingest.codebook import Codebook
from fairltc.job.preflight import Groundwork, Settled
from fairltc.job.progress import reporting
from fairltc.notes import Caution, refuse_cautions
from fairltc.pricing.basis import Basis, price_products
from fairltc.rows import Rows
from fairltc.runtimes.runtime import Runtime
from fairltc.store.columns import Content, Records
from fairltc.store.tables import FORMAT_VERSION
from fairltc.store.writer import RunWriter

log = logging.getLogger(__name__)
_PACKAGES = (
    "delta-spark",
    "deltalake",
    "jax",
    "numba",
    "numpy",
    "pandas",
    "pyarrow",
    "scipy",
    "statsmodels",
    "xgboost",
    "xgboost-cpu",
)
_WRITES_AT_ONCE = 4


@dataclass
class Record:
    """What the stages so far have found, as JSON data."""

    config: str
    model_run_id: str | None
    started: str = field(default_factory=lambda: datetime.now(UTC).isoformat())
    codebook: Json = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)
    reasons: dict[str, int] = field(default_factory=dict)
    priced: dict[str, int] = field(default_factory=dict)  # policies, by product
    prior_counts: Json = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # those of the notes that need acting on
    runtimes: list[str] = field(default_factory=list)  # stages may run on different ones
    cells: int | None = None  # how many, where the experience came grouped
    alphas: dict[str, float] = field(default_factory=dict)
    exhibits: dict[str, Json] = field(default_factory=dict)
    tables: dict[str, list[Json]] = field(default_factory=dict)  # the small ones


@dataclass
class Job:
    groundwork: Groundwork
    runtime: Runtime
    writer: RunWriter
    portfolio: Portfolio = field(init=False)
    rejects: Rows = field(init=False)

    def __post_init__(self) -> None:
        self.request, self.approved = self.groundwork.request, self.groundwork.approved
        self.config = self.request.config
        self.record = Record(json.dumps(as_settings(self.config)), self.request.model_run_id)

    @cached_property
    def settled(self) -> Settled:
        settled = self.groundwork.settle(self.portfolio)
        self.note(settled.notes)
        return settled

    @cached_property
    def basis(self) -> Basis:
        """Read back from its saved form, so that batch prices and later quotes come from the very same numbers."""
        return Basis.from_rows(self.record.tables["models"], self.config)

    @cached_property
    def in_groups(self) -> Portfolio:
        """The portfolio, with each policy's memberships where groups are inferred."""
        memberships = self.basis.memberships
        return self.portfolio.mapped(memberships.apply) if memberships else self.portfolio

    @property
    def pricer(self) -> Pricer:
        return partial(price_products, self.config)

    def note(self, notes: Iterable[str]) -> None:
        for note in notes:
            if note not in self.record.notes:
                self.record.notes.append(str(note))
                self.record.warnings += [str(note)] * isinstance(note, Caution)
                log.warning("%s", note)

    @contextmanager
    def stage(self, name: str, doing: str) -> Iterator[None]:
        log.info("%s", doing)
        started = time.perf_counter()
        with reporting(self.runtime):
            yield
        pa.default_memory_pool().release_unused()  # or the next stage's arrays come on top of what Arrow has freed
        self.record.seconds[name] = round(time.perf_counter() - started, 3)
        if self.request.strict:
            refuse_cautions(self.record.warnings)

    @contextmanager
    def writing(self, tables: Mapping[str, Content | Records]) -> Iterator[None]:
        """Write tables side by side while the block runs: a small write spends most of its time waiting."""
        with ThreadPoolExecutor(_WRITES_AT_ONCE) as threads:
            writes: list[Future[None]] = [threads.submit(self.writer.write, *table) for table in tables.items()]
            try:
                yield
                for write in writes:
                    write.result()
            finally:
                threads.shutdown(cancel_futures=True)

    def write(self, tables: Mapping[str, Content | Records]) -> None:
        with self.writing(tables):
            pass

    def small_tables(self, names: Iterable[str]) -> dict[str, list[Json]]:
        return {name: self.record.tables.get(name, []) for name in names}

    def hand_over_portfolio(self) -> None:
        self.writer.hand_over("portfolio", self.portfolio.packed)
        if cells := self.portfolio.cells:
            self.writer.hand_over("cells", cells.packed)
            self.record.cells = cells.size

    def hand_over(self, stage: str) -> None:
        self.writer.hand_over(f"{stage}_results", {"format_version": FORMAT_VERSION, "record": asdict(self.record)})

    def take_over(self, stage: str) -> None:
        take = partial(self.writer.take_over, read_files=self.runtime.parquet)
        if (results := take(f"{stage}_results")).get("format_version") != FORMAT_VERSION:
            raise StoreError(
                f"Run {self.writer.run_id} began under another release of fairltc. Start again from the exposure stage."
            )
        earlier = Record(**results["record"])
        if changed := self.request.differences(earlier.config, earlier.model_run_id):
            raise ConfigError(
                f"Run {self.writer.run_id} began with other settings: it differs in its {listing(changed)}. "
                "Give every stage the same configuration and model, or start again from the exposure stage."
            )
        self.record, codebook = earlier, Codebook.from_json(earlier.codebook)
        cells = None if earlier.cells is None else Portfolio(take("cells"), codebook, earlier.cells)
        self.portfolio = Portfolio(take("portfolio"), codebook, earlier.counts["policies_accepted"], cells)

    def note_runtime(self, note: str) -> None:
        self.note([note])
        self.record.runtimes = list(dict.fromkeys([*self.record.runtimes, self.runtime.name]))

    def require_every_row(self) -> None:
        """A killed retry of the price stage, or a forced removal where there are no locks, can have taken rows."""
        expected = {"prices": sum(self.record.priced.values()) * len(self.basis.models)}
        if "reserves" in self.record.exhibits:
            expected["reserves"] = self.record.exhibits["reserves"]["stored"]
        for name, rows in expected.items():
            if (found := self.writer.place.count(name, self.writer.run_id)) != rows:
                raise StoreError(f"Run {self.writer.run_id} has {found:,} of its {rows:,} {name}. Price it again.")

    def runs_row(self) -> Json:
        record = self.record
        versions = {"python": platform.python_version(), **self.runtime.versions()}
        for package in _PACKAGES:
            with suppress(importlib.metadata.PackageNotFoundError):
                versions[package] = importlib.metadata.version(package)
        kept = {
            name: getattr(record, name)
            for name in ("config", "seconds", "notes", "warnings", "reasons", "model_run_id")
        }
        kept["runtime"] = ", ".join(record.runtimes)
        return {"started": datetime.fromisoformat(record.started), "versions": versions, **kept, **record.counts}
