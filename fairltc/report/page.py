"""A run's report: one HTML page that holds all that it needs, and asks nothing of any server."""

import base64
import hashlib
import importlib.util
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from fairltc.errors import SetupError
from fairltc.report import text
from fairltc.report.evidence import Evidence
from fairltc.report.sections import book, fit, inference, provenance
from fairltc.report.sections.alternatives import alternatives_section
from fairltc.report.sections.claims import claims_section
from fairltc.report.sections.comparison import comparison_section
from fairltc.report.sections.disparities import audit_section
from fairltc.report.sections.factors import factors_section
from fairltc.report.sections.findings import findings_section
from fairltc.report.sections.gaps import loss_ratio_section
from fairltc.report.sections.premiums import premium_section
from fairltc.report.sections.questions import answers
from fairltc.report.styles import COLOURS
from fairltc.report.views import MENUS, Menus

TABLES = (
    *("audit", "fits", "coefficients", "contributions", "experience"),
    *("holdout", "alternatives", "training", "exhibits", "cash_flows", "scenarios"),
)
_SECTIONS = (
    findings_section,
    comparison_section,
    premium_section,
    loss_ratio_section,
    audit_section,
    inference.inference_section,
    alternatives_section,
    factors_section,
    book.split_section,
    book.cash_flow_section,
    book.reserves_section,
    book.scenario_section,
    fit.fit_section,
    fit.tables_section,
    claims_section,
    provenance.quality_section,
    provenance.settings_section,
)


def render(run: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> str:
    """The page, from a row of `runs` and that run's rows of `TABLES`. Any of them may be empty or absent."""
    evidence = Evidence(run, tables)
    menus = Menus(evidence)
    return _template().render(
        facts=_facts(evidence),
        warnings=provenance.warnings(evidence),
        note=evidence.config.get("note"),
        inferred=inference.inference_notice(evidence),
        inference_title=inference.TITLE,
        menus=menus.listed(),
        not_offered=text.first_of(len(menus.products), len(evidence.products), "products"),
        answers=menus.choice(answers, *MENUS),
        sections=[section for build in _SECTIONS if (section := build(menus))],
        run_id=run["run_id"],
        colours=COLOURS,
        scripts=_scripts(),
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
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return templates.get_template("page.html")


@cache
def _scripts() -> dict[str, str]:
    """Each script by its hash, with which the page's security policy lets it run, and no other.

    plotly.js is read from the plotly package, which is never imported: that would take longer than the page does.
    """
    plotly = importlib.util.find_spec("plotly")
    if not (plotly and plotly.origin):
        raise SetupError("The report needs the package plotly, which is not installed. Run: pip install plotly")
    own = Path(__file__).with_name("templates")
    files = [Path(plotly.origin).with_name("package_data") / "plotly.min.js", own / "charts.js", own / "page.js"]
    scripts = [file.read_text(encoding="utf-8") for file in files]
    return {base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(): script for script in scripts}


def _facts(evidence: Evidence) -> dict[str, str]:
    run, products = evidence.run, list(evidence.config["products"])
    started = pd.Timestamp(run["started"])
    started = started.tz_convert("UTC") if started.tzinfo else started
    return {
        "Policies priced": f"{text.count(run['policies_eligible'])} of {text.count(run['policies_accepted'])}",
        "Products" if len(products) > 1 else "Product": products[0]
        if len(products) == 1
        else text.count(len(products)),
        "Sensitive attribute": ", ".join(evidence.config.get("sensitive") or ["None"]),
        "Run on": f"{started:%Y-%m-%d %H:%M} UTC",
        **({"Models from run": run["model_run_id"]} if run.get("model_run_id") else {}),
    }
