"""The stages of a run, in order."""

import json
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from functools import partial

import pandas as pd

from fairltc.arrays import Json
from fairltc.audit.alternatives import sweep
from fairltc.audit.experience import measure_experience
from fairltc.audit.groups import check_references
from fairltc.audit.holdout import score
from fairltc.audit.passes import Gathered, can_gather_while_pricing, gather, gather_while_pricing
from fairltc.audit.table import audit_prices
from fairltc.exposure.cells import cells_table
from fairltc.exposure.split import Splitter
from fairltc.fairness.methods import fit_methods
from fairltc.fairness.unknown.inference import Inference, describe_groups, infer_groups
from fairltc.job.approved import MODEL_TABLES
from fairltc.job.request import STAGES
from fairltc.job.state import Job
from fairltc.pricing.basis import Basis
from fairltc.pricing.book.totals import BOOK_TABLES, Book, has_book, value_book, value_in_force
from fairltc.pricing.corrections import correct
from fairltc.pricing.tables import prices, prices_schema
from fairltc.pricing.tariff import tariffs, typical_values
from fairltc.rates.model import Fit, RateModel
from fairltc.report import page
from fairltc.version import __version__


def run_whole(job: Job, runtime_note: str) -> None:
    begin(job, runtime_note)
    read_portfolio(job)
    fit(job)  # before anything is written, so that a model the data cannot support leaves nothing behind
    write_exposure(job)
    audit(job, price(job, audit_follows=True))
    complete(job)


def run_stage(job: Job, stage: str, runtime_note: str) -> None:
    """One of STAGES, from what the stage before it handed over. The last completes the run."""
    if stage == "exposure":
        begin(job, runtime_note)
        read_portfolio(job)
        write_exposure(job)
        job.hand_over_portfolio()
    else:
        job.take_over(STAGES[STAGES.index(stage) - 1])
        job.note_runtime(runtime_note)
        steps: dict[str, Callable[[Job], object]] = {"fit": fit, "price": price, "audit": audit}
        steps[stage](job)
    if stage == STAGES[-1]:
        complete(job)
    else:
        job.hand_over(stage)


def begin(job: Job, runtime_note: str) -> None:
    job.writer.discard()
    job.note_runtime(runtime_note)
    job.note(job.groundwork.notes)


def read_portfolio(job: Job) -> None:
    with job.stage("ingest", "Reading policies and histories"):
        found = job.groundwork.ingest(job.runtime)
        job.portfolio, job.rejects = found.portfolio, found.rejects
        job.record.counts, job.record.reasons = asdict(found.counts), found.reasons
        job.record.priced, job.record.prior_counts = found.priced, found.prior_counts
        job.record.codebook = found.codebook.to_json()
        job.note(found.notes)


def write_exposure(job: Job) -> None:
    with job.stage("exposure", "Splitting exposure by age"):
        config, data = job.config, job.portfolio.experience
        splitter = Splitter(config.states, sorted(set(data.clocks) - {"age"}), job.settled.bands)
        tables = {"rejects": job.rejects}
        if "exposure" not in config.output.skip and data is job.portfolio:
            tables["exposure"] = data.rows(splitter.exposure, splitter.schema)
        if "cells" not in config.output.skip:
            tables["cells"] = cells_table(data, config, splitter)
        job.write(tables)


def fit(job: Job) -> None:
    with job.stage("fit", f"Fitting rates to {job.portfolio.size:,} policies"):
        config, given = job.settled.config, job.settled.given
        check_references(config, job.portfolio)  # a wrong one should not wait for the audit
        if job.approved:
            # Today's products may read other columns than the approved run's did.
            basis = replace(job.approved.basis, codebook=job.portfolio.codebook)
            job.record.tables |= job.approved.tables | {"models": basis.to_rows()}
            job.note([f"Nothing was fitted: the models are those of run {job.approved.run_id}. See its notes too."])
            if basis.memberships:
                _record_inference(job, describe_groups(config, job.portfolio, basis.memberships))
            return
        portfolio, memberships, known_levels = job.portfolio, None, dict(given.levels if given else {})
        if inferred := infer_groups(config, portfolio, given):
            _record_inference(job, inferred)
            portfolio, memberships = portfolio.mapped(inferred.memberships.apply), inferred.memberships
            known_levels.pop(memberships.attribute, None)  # a table may list groups that the memberships lack
        fits = fit_methods(config, portfolio, job.pricer, given, inferred)
        models: dict[str, RateModel] = {method: fits[method].model for method in config.priced_methods}
        corrections, notes = correct(config, portfolio, tariffs(config, models), memberships)
        basis = Basis(portfolio.codebook.with_levels(known_levels), models, corrections, memberships)
        job.record.tables |= _fit_tables(fits) | {"models": basis.to_rows()}
        job.record.alphas = {method: own.alpha for method, own in fits.items() if own.alpha is not None}
        job.note([*(note for own in fits.values() for note in own.notes), *notes])


def price(job: Job, *, audit_follows: bool = False) -> Gathered | None:
    """Where the audit follows in this process, its sums may come from the same pass, and are returned."""
    config, gathered = job.config, None
    with job.stage("price", f"Pricing {job.record.counts['policies_eligible']:,} policies"):
        priced, level = job.basis.tariffs(config), config.intervals
        if audit_follows and can_gather_while_pricing(config, job.portfolio, job.basis):
            rows, gathered = gather_while_pricing(job.settled.config, job.in_groups, job.basis)
        else:
            rows = job.portfolio.rows(partial(prices, priced, level), prices_schema(priced, level))
        job.write({"prices": rows})
        if (memberships := job.basis.memberships) and "memberships" not in config.output.skip:
            job.write({"memberships": job.portfolio.rows(memberships.table, memberships.SCHEMA)})
        job.record.exhibits["typical_values"] = typical_values(priced, job.portfolio)
    if config.valuation:
        with job.stage("reserve", "Valuing the policies in force"):
            rows, book = value_in_force(config, job.portfolio, priced)
            job.write({"reserves": rows})
            _record_book(job, book)
    elif has_book(config):
        with job.stage("book", "Adding up the book"):
            _record_book(job, value_book(config, job.portfolio, priced))
    return gathered


def audit(job: Job, gathered: Gathered | None = None) -> None:
    config, portfolio, tables = job.settled.config, job.portfolio, job.record.tables
    with job.stage("audit", "Auditing fit and fairness"), job.writing(job.small_tables(MODEL_TABLES)):
        deviance: dict[str, float] = {}
        if not job.approved:
            holdout = score(config, portfolio, job.pricer, job.record.alphas, job.settled.given)
            tables["holdout"], deviance = holdout.rows, holdout.deviance
            job.note(holdout.notes)
        if config.audit.alternatives and not job.approved:
            tables["alternatives"] = sweep(config, job.in_groups, job.pricer, job.settled.given)
        data, basis = job.in_groups, job.basis
        gathered = gathered or gather(config, data, basis)
        experience = measure_experience(config, data, basis.models, gathered.tallied)
        result = audit_prices(config, data, basis.tariffs(config), deviance, basis.memberships, gathered.summed)
        exhibits = (job.record.exhibits | experience.exhibits | result.exhibits).items()
        tables["experience"], tables["audit"] = experience.rows, result.rows
        tables["exhibits"] = [{"name": name, "content": json.dumps(content)} for name, content in exhibits]
        job.note([*experience.notes, *result.notes])
    for stage, sign in (("price", -1), ("audit", 1)):
        job.record.seconds[stage] = round(job.record.seconds[stage] + sign * gathered.seconds_while_pricing, 3)


def complete(job: Job) -> None:
    """The row of `runs` goes last: until it is there, readers see the run before."""
    if job.request.stage or not job.writer.place.has_locks:
        job.require_every_row()
    unwritten = job.small_tables(name for name in page.TABLES if name not in (*MODEL_TABLES, *BOOK_TABLES))
    unwritten |= job.small_tables(name for name in BOOK_TABLES if name in job.record.tables)
    row = job.runs_row()
    with job.writing(unwritten):
        shown = {name: pd.DataFrame(rows) for name, rows in job.small_tables(page.TABLES).items()}
        job.writer.write_report(page.render({**row, "run_id": job.writer.run_id, "version": __version__}, shown))
    job.writer.commit(row)


def _record_inference(job: Job, inferred: Inference) -> None:
    job.record.exhibits["inference"] = inferred.exhibit | {"not_found": job.record.prior_counts}
    job.note(inferred.notes)


def _record_book(job: Job, book: Book) -> None:
    job.record.tables |= book.tables
    job.record.exhibits |= book.exhibits
    job.note(book.notes)


def _fit_tables(fits: Mapping[str, Fit]) -> dict[str, list[Json]]:
    parts = {"fits": "transitions", "coefficients": "coefficients", "training": "training"}
    tables = {
        name: [{"method": method, **asdict(row)} for method, own in fits.items() for row in getattr(own, part)]
        for name, part in parts.items()
    }
    return tables | {"contributions": [asdict(row) for own in fits.values() for row in own.contributions]}
