"""The commands, each a few lines over the Python API."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import fairltc
from fairltc.cli.lists import age_list, level_lists
from fairltc.cli.progress import show
from fairltc.cli.sizing import expect_brief_job, expect_job
from fairltc.config.settings import Config
from fairltc.errors import DataError
from fairltc.job.request import Stage
from fairltc.notes import refuse_cautions

app = typer.Typer(
    help="Fair pricing of long-term insurance, on a laptop or on Spark.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

ConfigFile = Annotated[str, Argument(metavar="CONFIG", help="A YAML configuration.")]
Place = Annotated[str, Argument(metavar="DIR", help="A run's output: a folder, a URI, or schema:CATALOG.SCHEMA.")]
Overrides = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Override a setting. KEY is dotted, VALUE is YAML.")
]
WhichRun = Annotated[
    str | None, Option("--run", metavar="ID", help="The run to use. Default: the latest complete one.")
]
Output = Annotated[
    str | None, Option(metavar="DIR", help="The folder for the tables and the report, in place of output.path.")
]
ModelRun = Annotated[str | None, Option(metavar="ID", help="Price with this earlier run's models, and fit nothing.")]
Strict = Annotated[bool, Option("--strict", help="Make every warning an error, as a scheduled job should.")]
SpreadsheetSafe = Annotated[bool, Option("--spreadsheet-safe", help="Keep text that starts with = + - or @ as text.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        show(f"fairltc {fairltc.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[bool, Option("--version", callback=_print_version, is_eager=True, help="Show the version.")] = False,
) -> None:
    pass


@app.command()
def demo(
    output: Annotated[str, Option(metavar="DIR", help="Where the tables go.")] = "out/demo", overrides: Overrides = None
) -> None:
    """Run the whole job on a simulated portfolio."""
    expect_brief_job()
    show(fairltc.demo(output, overrides=overrides or ()))


@app.command()
def init(
    files: Annotated[list[str], Argument(metavar="FILE...", help="The policies, then their claims or other history.")],
    output: Annotated[str, Option(metavar="FILE", help="Where the configuration goes.")] = "config.yaml",
) -> None:
    """Write a first configuration for your own files, with each guess marked. It never overwrites."""
    from fairltc.starter import write_config

    show(write_config(files, output))


@app.command()
def run(
    config: ConfigFile,
    output: Output = None,
    overrides: Overrides = None,
    run_id: Annotated[str | None, Option(metavar="ID", help="Name the run, so that a retry repeats nothing.")] = None,
    model_run_id: ModelRun = None,
    strict: Strict = False,
    stage: Annotated[
        Stage | None, Option(help="Run one stage of the run named by --run-id: exposure, fit, price or audit.")
    ] = None,
) -> None:
    """Fit rates, price every eligible policy, audit the prices, and write the tables and the report."""
    settings = _job_settings(config, overrides)
    if stage is None:
        show(fairltc.run(settings, output, run_id=run_id, model_run_id=model_run_id, strict=strict))
    else:
        fairltc.run_stage(settings, stage, run_id or "", output, model_run_id=model_run_id, strict=strict)


@app.command()
def check(
    config: ConfigFile,
    overrides: Overrides = None,
    output: Annotated[str | None, Option(metavar="DIR", help="Where the run of --model-run-id is stored.")] = None,
    model_run_id: ModelRun = None,
    strict: Strict = False,
) -> None:
    """Validate all that needs no fit. Print warnings, counts, and events and exposure per transition."""
    found = fairltc.check(_job_settings(config, overrides), output=output, model_run_id=model_run_id)
    show(found)
    if strict:
        refuse_cautions(found.warnings)


@app.command()
def export(
    place: Place,
    table: Annotated[str, Argument(metavar="TABLE", help="A table, such as prices, coefficients, audit or rejects.")],
    run_id: WhichRun = None,
    spreadsheet_safe: SpreadsheetSafe = False,
) -> None:
    """Print a table as CSV, at full precision."""
    fairltc.export(_place(place), table, run_id=run_id, spreadsheet_safe=spreadsheet_safe)


@app.command()
def quote(
    place: Place,
    applicants: Annotated[str, Argument(metavar="APPLICANTS", help="A file with the policies' columns.")],
    run_id: WhichRun = None,
    overrides: Annotated[
        list[str] | None, Option("--set", metavar="KEY=VALUE", help="How to read the file, as in dates=dmy.")
    ] = None,
    spreadsheet_safe: SpreadsheetSafe = False,
) -> None:
    """Price applicants from a saved run, as CSV. Those not quoted are named on standard error."""
    import pyarrow as pa

    from fairltc.store.export import write_csv

    source = {"path": applicants} | {key: value for key, _, value in (each.partition("=") for each in overrides or ())}
    quotation = fairltc.quote(_place(place), source, run_id)
    for line in [*(f"note: {note}" for note in quotation.notes), *quotation.refusals()]:
        print(line, file=sys.stderr)
    write_csv(pa.Table.from_pandas(quotation.prices, preserve_index=False), sys.stdout, spreadsheet_safe)
    if quotation.prices.empty:
        raise DataError(f"{applicants}: no applicant could be quoted, for the reasons above.")


@app.command()
def rate_card(
    place: Place,
    ages: Annotated[
        str | None,
        Option("--ages", metavar="AGES", help="Such as 50-80 or 55,60,65. Default: the range that was priced."),
    ] = None,
    levels: Annotated[
        list[str] | None,
        Option("--level", metavar="FACTOR=A,B", help="Default: every level of a category, and one typical number."),
    ] = None,
    product: Annotated[str | None, Option(metavar="NAME", help="Default: every product.")] = None,
    method: Annotated[str | None, Option(metavar="NAME", help="Default: every method.")] = None,
    output: Annotated[str | None, Option(metavar="FILE", help="A .csv or .xlsx file. Default: print CSV.")] = None,
    run_id: WhichRun = None,
    spreadsheet_safe: Annotated[
        bool, Option(help="In CSV, put an apostrophe before text that starts with = + - or @.")
    ] = True,
) -> None:
    """Write premiums by issue age and rating factor, for a filing or an administration system."""
    chosen = (None if ages is None else age_list(ages), level_lists(levels or ()), product, method)
    card = fairltc.open_run(_place(place), run_id).rate_card(*chosen)
    for note in card.notes:
        print(f"note: {note}", file=sys.stderr)
    if output:
        card.save(output, spreadsheet_safe=spreadsheet_safe)
        show(f"Wrote {len(card.premiums):,} premiums to {output}")
    else:
        card.write_csv(sys.stdout, spreadsheet_safe=spreadsheet_safe)


@app.command()
def report(
    place: Place,
    run_id: WhichRun = None,
    output: Annotated[str | None, Option(metavar="FILE", help="The file to write. Default: DIR/report.html.")] = None,
) -> None:
    """Build a stored run's report again."""
    show(fairltc.open_run(_place(place), run_id).report(output))


@app.command()
def compare(
    place: Place,
    earlier: Annotated[str, Argument(metavar="EARLIER", help="The earlier run's id.")],
    later: Annotated[str, Argument(metavar="LATER", help="The later run's id.")],
) -> None:
    """Show what changed between two runs: settings, data, coefficients and premiums."""
    show(fairltc.compare(_place(place), earlier, later))


@app.command()
def runs(place: Place) -> None:
    """List the runs in an output, complete or not."""
    found = fairltc.list_runs(_place(place))
    shown = found.assign(time=found["time"].map("{:%Y-%m-%d %H:%M:%S} UTC".format)).astype(object)
    show(shown.where(found.notna(), "").to_string(index=False) if len(found) else f"There are no runs in {place}.")


@app.command()
def clean(
    place: Place,
    run_ids: Annotated[list[str] | None, Option("--run", metavar="ID", help="Remove this run.")] = None,
    keep: Annotated[int | None, Option(min=0, metavar="N", help="Remove complete runs but for the latest N.")] = None,
    force: Annotated[bool, Option("--force", help="Also remove incomplete runs that may yet go on.")] = False,
) -> None:
    """Remove incomplete runs, and with --keep old ones; or only those named by --run."""
    removed = fairltc.remove_runs(_place(place), run_ids or (), keep=keep, incomplete=not run_ids, force=force)
    show("\n".join(f"Removed {run_id}" for run_id in removed) or "There was nothing to remove.")


@app.command()
def simulate(
    folder: Annotated[str, Argument(metavar="DIR", help="Where the portfolio and its config.yaml go.")],
    policies: Annotated[int, Option(metavar="N", help="How many policies to draw.")],
    seed: Annotated[int, Option(metavar="S", help="The same seed gives the same portfolio.")] = 0,
    claims: Annotated[bool, Option("--claims", help="Write a policy file and a claims file, with dates.")] = False,
) -> None:
    """Write a care portfolio with known true rates. Its race effects are assumptions."""
    config = fairltc.simulate(folder, policies, seed, claims=claims)
    show(f"Wrote {policies:,} policies. Next: fairltc run {Path(folder, config.name)}")


@app.command()
def hrs(
    rand_file: Annotated[str, Argument(metavar="RAND_FILE", help="The RAND HRS Longitudinal File.")],
    langa_weir_file: Annotated[str, Argument(metavar="LANGA_WEIR_FILE", help="The Langa-Weir classification.")],
    output: Annotated[str, Option(metavar="DIR", help="Where the sample and its config.yaml go.")],
    dementia_only: Annotated[bool, Option("--dementia-only", help="Only Langa-Weir class 3 is disabled.")] = False,
) -> None:
    """Write the sample of the paper's case study from Health and Retirement Study files."""
    show(fairltc.prepare_hrs(rand_file, langa_weir_file, output, dementia_only=dementia_only))


@app.command()
def schema() -> None:
    """Print the JSON schema of the configuration, for editors."""
    show(json.dumps(Config.model_json_schema(), indent=1))


def _job_settings(config: str, overrides: list[str] | None) -> Config:
    settings = fairltc.load_config(config, overrides or ())
    expect_job(settings)
    return settings


def _place(text: str) -> str | dict[str, str]:
    return {"schema": text.removeprefix("schema:")} if text.startswith("schema:") else text
