"""Every table and column of the stored format. docs/columns.md is generated from it."""

from collections.abc import Iterator
from dataclasses import dataclass

import pyarrow as pa

from fairltc.errors import StoreError, suggest

FORMAT_VERSION = 2

_ARROW_TYPES = {
    "string": pa.string(),
    "int": pa.int32(),
    "bigint": pa.int64(),
    "double": pa.float64(),
    "boolean": pa.bool_(),
    "date": pa.date32(),
    "timestamp": pa.timestamp("us", "UTC"),
    "array<string>": pa.list_(pa.string()),
    "map<string,string>": pa.map_(pa.string(), pa.string()),
    "map<string,bigint>": pa.map_(pa.string(), pa.int64()),
    "map<string,double>": pa.map_(pa.string(), pa.float64()),
}


@dataclass(frozen=True)
class Column:
    name: str
    type: str  # in Spark SQL
    comment: str = ""
    optional: bool = False  # a run that has no value in it is read without it
    covariate: str | None = None  # the user's name for it


@dataclass(frozen=True)
class Table:
    comment: str
    columns: tuple[Column, ...]  # all but run_id
    large: bool = False  # it grows with the portfolio
    covariates_at: int | None = None  # how many of `columns` come before the user's covariates


def arrow_schema(columns: list[Column]) -> pa.Schema:
    return pa.schema([(column.name, _ARROW_TYPES[column.type]) for column in columns])


RUN_ID = Column("run_id", "string", "The fairltc run that wrote the row. It is complete if `runs` has it.")
_POLICY = Column("policy_id", "string", "The policy's id, as text.")
_PRODUCT = Column("product", "string", "The product's name in the configuration.")
_METHOD = Column("method", "string", "The fairness method.")
_TRANSITION = Column("transition", "string", "From state and to state, such as healthy->disabled.")
_AGE = Column("age", "int", "Integer age on the run's age basis.")
_YEAR = Column("year", "int", "Whole years after the valuation, from 0. Without a valuation, after issue.")
_EXPOSURE = Column("exposure", "double", "Years at risk of the transition.")
_EVENTS = Column("events", "bigint", "Transitions observed.")
_LOG_LIKELIHOOD = Column("log_likelihood", "double", "Log-likelihood of the histories under the model.")
_ATTRIBUTE = Column("attribute", "string", "The column whose levels are the groups.")
_GROUP = Column("group", "string", "A level of the attribute.")
_JSON = (Column("name", "string", "What the document is."), Column("content", "string", "JSON text."))
_CLOCKS = (
    Column("duration", "int", "Completed years since issue, in a run whose model uses them.", optional=True),
    Column("onset_age", "int", "Integer age at which the state was entered, if the model uses it.", optional=True),
    Column("time_in_state", "double", "Lower edge of the band of years in the state, if used.", optional=True),
    Column("year", "int", "Calendar year, if the model uses it.", optional=True),
)


def _interval(of: str, optional: bool = False) -> Iterator[Column]:
    for end in ("lower", "upper"):
        yield Column(end, "double", f"The {end} end of the confidence interval of {of}.", optional)


TABLES = {
    "exposure": Table(
        "Time at risk and events of each policy, split by age.",
        (_POLICY, _TRANSITION, _AGE, *_CLOCKS, _EXPOSURE, _EVENTS),
        large=True,
    ),
    "cells": Table(
        "Time at risk and events, summed over policies with the same covariates.",
        (_TRANSITION, _AGE, _EXPOSURE, _EVENTS),
        large=True,
        covariates_at=2,
    ),
    "fits": Table(
        "One row for each fitted method and transition.",
        (
            _METHOD,
            _TRANSITION,
            Column("engine", "string", "What fitted it."),
            _EVENTS,
            _EXPOSURE,
            _LOG_LIKELIHOOD,
            Column("iterations", "int", "Steps that the fit took."),
            Column("converged", "boolean", "Whether the fit met its stopping rule."),
            Column("policies", "bigint", "Policies used: fewer than were accepted where the fit took a sample."),
            Column("parameters", "double", "Number of parameters; the effective number under a penalty."),
        ),
    ),
    "coefficients": Table(
        "The fitted coefficients, on the scale of the log rate.",
        (
            _METHOD,
            _TRANSITION,
            Column("term", "string", "A column of the design. A plain number's is its own name."),
            Column("estimate", "double", "Change in the log rate for one unit of the term."),
            Column("std_error", "double", "Standard error of the estimate."),
        ),
    ),
    "contributions": Table(
        "What each covariate adds to the model that has all the others.",
        (
            _TRANSITION,
            Column("covariate", "string", "The covariate dropped."),
            Column("loglik_gain", "double", "Log-likelihood with it, less that without it."),
            Column("degrees_of_freedom", "double", "Parameters dropped with it, or their effective number."),
            Column("p_value", "double", "Of the likelihood-ratio test."),
        ),
    ),
    "training": Table(
        "Figures recorded during iterative fits.",
        (
            _METHOD,
            Column("measure", "string", "What was recorded."),
            Column("value", "double", "Its value."),
            Column("step", "int", "The round or epoch."),
            Column("transition", "string", "Empty where all transitions train together."),
            Column("alpha", "double", "Weight of the adversary, where there is one."),
        ),
    ),
    "models": Table("The saved models, from which applicants are quoted.", _JSON),
    "memberships": Table(
        "Each accepted policy's chance of each group, in a run that infers groups.",
        (
            _POLICY,
            _GROUP,
            Column(
                "prior", "double", "From outside the model: 0 or 1 if stated, the portfolio's mix if there is none."
            ),
            Column("probability", "double", "Given the rating factors too, but not the policy's own history."),
        ),
        large=True,
    ),
    "prices": Table(
        "The premium of each eligible policy, by product and method.",
        (
            _POLICY,
            _PRODUCT,
            _METHOD,
            Column("age", "int", "Integer age at issue."),
            Column("premium", "double", "The single premium, or the level premium a year, with any loadings."),
            Column("std_error", "double", "Standard error of the premium, in a run with intervals.", optional=True),
            *_interval("the premium", optional=True),
            Column(
                "net_premium",
                "double",
                "The premium without expenses, margin or profit, in a run where some product has them.",
                optional=True,
            ),
            Column(
                "loss_ratio",
                "double",
                "Expected present value of benefits over that of premiums, in a run with `net_premium`.",
                optional=True,
            ),
        ),
        large=True,
    ),
    "reserves": Table(
        "The reserve of each policy in force at the valuation. A row with a count gives that of one policy.",
        (
            _POLICY,
            _PRODUCT,
            _METHOD,
            Column("age", "int", "Integer age at the valuation."),
            Column("state", "string", "The policy's state at the valuation."),
            Column("reserve", "double", "Expected present value of benefits, margin and expenses, less premiums."),
        ),
        large=True,
    ),
    "cash_flows": Table(
        "What the book is expected to receive and pay each year, with no margin and no discounting.",
        (
            _PRODUCT,
            _METHOD,
            _YEAR,
            Column("premiums", "double", "Premiums received from the start of that year up to the start of the next."),
            Column("benefits", "double", "Benefits paid in that time."),
            Column("expenses", "double", "Expenses paid in that time, with commission and the cost of claims."),
        ),
    ),
    "lives": Table(
        "The expected number of policies under cover in each live state. It is written with `cash_flows`.",
        (
            _PRODUCT,
            _METHOD,
            _YEAR,
            Column("state", "string", "A live state."),
            Column("lives", "double", "Policies expected in that state as the year starts."),
        ),
    ),
    "scenarios": Table(
        "The book's totals under each scenario.",
        (
            Column("scenario", "string", "Its name in the configuration, or base for the assumptions as they stand."),
            _PRODUCT,
            _METHOD,
            Column("premium", "double", "The total premium that the eligible policies would need at issue."),
            Column("reserve", "double", "The total reserve with premiums unchanged. Empty without a valuation."),
        ),
    ),
    "audit": Table(
        "Measures of fairness and accuracy.",
        (
            _PRODUCT,
            _METHOD,
            _ATTRIBUTE,
            _GROUP,
            Column("reference_age", "int", "The common age at issue. Empty for prices as charged."),
            Column("measure", "string", "What is measured, such as mean_premium."),
            Column("value", "double", "Its value."),
            *_interval("the value"),
            Column("term", "string", "The covariate or quantity that the measure refers to, if any."),
            Column("thin", "boolean", "Whether the group is too small to rely on."),
            Column(
                "includes_rate_error",
                "boolean",
                "Whether the interval includes the error in the fitted rates.",
                optional=True,
            ),
        ),
    ),
    "experience": Table(
        "Actual against expected events, by group.",
        (
            _METHOD,
            _TRANSITION,
            _ATTRIBUTE,
            _GROUP,
            Column("position", "int", "Orders the groups of an attribute."),
            _EXPOSURE,
            Column("actual", "bigint", "Events observed."),
            Column("expected", "double", "Events expected under the method's rates."),
            Column("ratio", "double", "Actual over expected."),
            *_interval("the ratio"),
        ),
    ),
    "holdout": Table(
        "Accuracy on policies left out of the fit.",
        (
            _METHOD,
            _TRANSITION,
            Column("policies", "bigint", "Policies held out."),
            _EVENTS,
            Column("deviance", "double", "Poisson deviance on them."),
            _LOG_LIKELIHOOD,
        ),
    ),
    "alternatives": Table(
        "The search for a less discriminatory alternative.",
        (
            _METHOD,
            Column("setting", "string", "The setting varied."),
            Column("value", "double", "Its value."),
            _PRODUCT,
            Column("disparity", "double", "The largest Kolmogorov-Smirnov distance between groups' premiums."),
            Column("deviance", "double", "Poisson deviance on the held-out policies."),
        ),
    ),
    "exhibits": Table("What the report shows beyond the other tables.", _JSON),
    "rejects": Table(
        "The rows of rejected policies.",
        (
            Column("source", "string", "Where the row came from."),
            _POLICY,
            Column("reason", "string", "Why it was rejected."),
            Column("record", "string", "The row as it was read."),
        ),
        large=True,
    ),
    "runs": Table(
        "One row for each complete run, written last.",
        (
            Column("started", "timestamp", "When the run began."),
            Column("finished", "timestamp", "When it ended. The latest run is the one that ended last."),
            Column("version", "string", "The release of fairltc."),
            Column("format_version", "int", "The version of these tables' format."),
            Column("config", "string", "The whole configuration."),
            Column("rows_read", "bigint", "Accepted, left out, duplicate and rejected rows together."),
            Column("rows_accepted", "bigint", "Rows of accepted policies."),
            Column("rows_left_out", "bigint", "Rows outside policies.where."),
            Column("rows_duplicate", "bigint", "Repeats of an identical row."),
            Column("rows_rejected", "bigint", "Rows in `rejects`."),
            Column("policies_accepted", "bigint", "Policies in the estimation sample."),
            Column("policies_rejected", "bigint", "Policies with a fault."),
            Column("policies_eligible", "bigint", "Accepted policies that were priced."),
            Column("seconds", "map<string,double>", "Seconds taken by each stage."),
            Column("notes", "array<string>", "What was detected, merged or assumed."),
            Column("reasons", "map<string,bigint>", "Rejected policies by kind of reason."),
            Column("versions", "map<string,string>", "Versions of the libraries used."),
            Column("model_run_id", "string", "The run whose models were used, where this one fitted none."),
            Column("warnings", "array<string>", "Those of the notes that point to a likely mistake."),
            Column("runtime", "string", "What moved the data: local or spark, or both if the stages differed."),
        ),
    ),
}


def table_named(name: str) -> Table:
    if name not in TABLES:
        raise StoreError(f"There is no table {name!r}. {suggest(name, TABLES)}")
    return TABLES[name]
