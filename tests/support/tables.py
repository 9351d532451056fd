"""Given tables, written to files and read as a run reads them."""

import json

import numpy as np
import pandas as pd

from fairltc.config.loading import load_config
from fairltc.portfolio.batch import ISSUE_YEAR, ONSET_AGE, TIME_IN_STATE, WHOLE_ISSUE_AGE
from fairltc.rates.saved import load_model, save_model
from fairltc.rates.tables import load_tables

LIFE = {"alive": ["dead"]}
CLAIMS = {"healthy": ["disabled"], "disabled": ["healthy"]}
_COLUMNS = {
    "issue_age": WHOLE_ISSUE_AGE,
    "issue_year": ISSUE_YEAR,
    "time_in_state": TIME_IN_STATE,
    "onset_age": ONSET_AGE,
}


def saved(folder, name, content):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def configured(model, transitions=LIFE, **settings):
    state = next(iter(transitions))
    return load_config({
        "policies": {"issue_age": "entry", "issue_year": "sold"},
        "transitions": transitions,
        "model": {"kind": "table"} | model,
        "products": {"annuity": {"while_in": {state: 1}, "interest": 0}},
    } | settings)  # fmt: skip


def loaded(model, transitions=LIFE, covariates=(), **settings):
    """The tables after a round trip through a saved run, and the notes."""
    given, notes = load_tables(configured(model, transitions, **settings))
    given, more = given.among(covariates)
    return load_model(json.loads(json.dumps(save_model(given), allow_nan=False))), notes + more


def mortality(folder, content, name="table.csv", **table):
    return loaded({"tables": {"alive->dead": {"source": saved(folder, name, content), **table}}})


def recoveries(folder, content, **table):
    tables = {
        "healthy->disabled": {"source": saved(folder, "incidence.csv", "rate\n0.1\n")},
        "disabled->healthy": {"source": saved(folder, "table.csv", content), **table},
    }
    return loaded({"tables": tables}, CLAIMS)


def policies(**columns):
    columns = {_COLUMNS.get(name, name): np.atleast_1d(values) for name, values in columns.items()}
    frame = pd.DataFrame(dict(zip(columns, np.broadcast_arrays(*columns.values()), strict=True)))
    return frame.astype({name: "category" for name, values in columns.items() if values.dtype.kind == "U"})


def q_of(given, ages, transition=0, **columns):
    """One-year probabilities as [policy, age], or [age] for one policy."""
    q = -np.expm1(-given.rates(policies(**columns), np.array(ages))[:, :, transition])
    return q[0] if len(q) == 1 else q


def xtbml(*parts, title="A made-up table", content="Insured Lives Mortality", description=""):
    """Each part is the names of its axes, and its values by the first axis and then by the second."""

    def values(by_key):
        return "<Axis>" + "".join(f'<Y t="{key}">{value}</Y>' for key, value in by_key.items()) + "</Axis>"

    def table(axes, by_key):
        keys = [list(by_key), list(next(iter(by_key.values())))] if len(axes) == 2 else [list(by_key)]
        definitions = "".join(
            f"<AxisDef><AxisName>{name}</AxisName><MinScaleValue>{min(own)}</MinScaleValue>"
            f"<MaxScaleValue>{max(own)}</MaxScaleValue></AxisDef>"
            for name, own in zip(axes, keys, strict=True)
        )
        body = (
            "".join(f'<Axis t="{key}">{values(row)}</Axis>' for key, row in by_key.items())
            if len(axes) == 2
            else values(by_key)
        )
        about = f"<ScalingFactor>0</ScalingFactor><TableDescription>{description}</TableDescription>"
        return f"<Table><MetaData>{about}{definitions}</MetaData><Values>{body}</Values></Table>"

    about = f"<ContentType>{content}</ContentType><TableName>{title}</TableName>"
    tables = "".join(table(*part) for part in parts)
    return f"<XTbML><ContentClassification>{about}</ContentClassification>{tables}</XTbML>"
