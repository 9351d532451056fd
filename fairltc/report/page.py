"""A run's report: one HTML page that needs no network and runs no script."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import jinja2
import pandas as pd

from fairltc.report import text
from fairltc.report.alternatives import alternatives_section
from fairltc.report.comparison import comparison_section
from fairltc.report.disparities import audit_section
from fairltc.report.evidence import Evidence
from fairltc.report.findings import findings_section
from fairltc.report.models import factors_section, fit_section, reserves_section
from fairltc.report.premiums import premium_section
from fairltc.report.provenance import quality_section, settings_section

TABLES = (
    *("audit", "fits", "coefficients", "contributions", "experience"),
    *("holdout", "alternatives", "training", "exhibits", "cash_flows", "scenarios"),
)
_SECTIONS = (
    findings_section,
    comparison_section,
    premium_section,
    audit_section,
    alternatives_section,
    factors_section,
    fit_section,
    reserves_section,
    quality_section,
    settings_section,
)


def render(run: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> str:
    """The page, from a row of `runs` and that run's rows of `TABLES`. Any of them may be empty or absent."""
    evidence = Evidence(run, tables)
    return _template().render(
        facts=_facts(evidence),
        caution=evidence.config.get("note"),
        sections=[section for build in _SECTIONS if (section := build(evidence))],
        run_id=run["run_id"],
    )


@cache
def _template() -> jinja2.Template:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("fairltc.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template("page.html")


def _facts(evidence: Evidence) -> dict[str, str]:
    run, products = evidence.run, list(evidence.config["products"])
    started = pd.Timestamp(run["started"])
    started = started.tz_convert("UTC") if started.tzinfo else started
    return {
        "Policies priced": f"{text.count(run['policies_eligible'])} of {text.count(run['policies_accepted'])} accepted",
        "Products": ", ".join(products) if len(products) <= 4 else text.count(len(products)),
        "Sensitive attribute": ", ".join(evidence.config.get("sensitive") or ["None"]),
        "Run on": f"{started:%Y-%m-%d %H:%M} UTC",
        **({"Models from run": run["model_run_id"]} if run.get("model_run_id") else {}),
    }
