"""The tables that a configuration gives: `model.source` for many transitions, and `model.tables` for one each."""

from pathlib import Path

from fairltc.config.settings import Config
from fairltc.config.sources import Source
from fairltc.config.tables import Table
from fairltc.errors import ConfigError, DataError, listing
from fairltc.portfolio.levels import code_key
from fairltc.rates.tables.cautions import other_age_basis, table_cautions, unstated_period
from fairltc.rates.tables.contents import YEARS_IN, Contents, joined
from fairltc.rates.tables.model import GivenTables
from fairltc.rates.tables.sheets import Sheet
from fairltc.rates.tables.table import TransitionTable
from fairltc.sources.files.headers import loose_key
from fairltc.sources.files.places import existing_path
from fairltc.sources.reading import located, read_local

SETTING = "model.source"
_SEE_THE_ATTRIBUTE = ("best_estimate", "discrimination_free")


def load_tables(config: Config) -> tuple[GivenTables | None, list[str]]:
    """The given tables, if there are any, and notes on their files."""
    if not (config.model.source or config.model.tables):
        return None, []
    notes: list[str] = []
    tables = _shared_file(config, notes)
    for transition, settings in config.model.tables.items():
        tables[transition] = _own_table(config, transition, settings, notes)
    given = GivenTables(config.states.transitions, [tables.get(name) for name in config.states.transitions])
    _check_methods(config, given)
    return given, list(dict.fromkeys(notes))


def _shared_file(config: Config, notes: list[str]) -> dict[str, TransitionTable]:
    model = config.model
    if model.source is None:
        return {}
    if _xml_path(model.source):
        raise ConfigError(f"{SETTING}: a file in XTbML is for one transition. Give it under model.tables.")
    source = read_local(model.source, SETTING)
    sheet = Sheet(source, None, config, SETTING)
    notes += sheet.notes
    tables, absent = {}, []
    for name in config.states.transitions:
        contents = sheet.contents(name)
        if contents and name in model.tables:
            notes.append(f"{source.label}: its rates for {name} are not used, since model.tables gives others.")
        elif contents:
            tables[name] = _table(config, name, f"{SETTING} ({source.label})", contents)
            notes += table_cautions(tables[name], config, unit_stated=False)
        elif name not in model.tables:
            absent.append(name)
    if absent and model.kind == "table":
        raise DataError(
            f"{SETTING}: {source.label} has no rates for {listing(absent)}. Add them, or drop the transition."
        )
    return tables


def _own_table(config: Config, transition: str, settings: Table, notes: list[str]) -> TransitionTable:
    setting = f"model.tables.{transition}"
    sources = {"": settings.source} if settings.source else settings.sources
    read = {level: _read(config, transition, settings, source, notes) for level, source in sources.items()}
    files = {level: contents for level, (contents, _) in read.items()}
    for contents in files.values():
        notes += other_age_basis(setting, contents.label, settings.age_basis or contents.age_basis, config)
    if settings.by and settings.sources:
        spelt = {loose_key(name): name for name in (*config.uses, *config.policies.derive)}
        by = spelt.get(loose_key(settings.by), settings.by)
        if len({code_key(level, config.policies.keeps_case(by)) for level in files}) < len(files):
            raise ConfigError(f"{setting}.sources: two of {listing(files)} are the same level. Keep one.")
        contents = joined(files, by, setting)
    table = _table(config, transition, f"{setting} ({contents.label})", contents, settings)
    notes += table_cautions(table, config, unit_stated=all(stated for _, stated in read.values()))
    return table


def _read(config: Config, transition: str, settings: Table, source: Source, notes: list[str]) -> tuple[Contents, bool]:
    """A file's contents, and whether the unit of its time in state is known."""
    setting = f"model.tables.{transition}"
    if path := _xml_path(source):
        from fairltc.rates.tables.xtbml import read_xtbml

        if (
            settings.columns
            or settings.ignore
            or settings.across
            or (settings.by and settings.source)
            or settings.holds == "rate"
        ):
            raise ConfigError(
                f"{setting}: {path.name} is XTbML, which holds q and has no headings. "
                "Remove the settings that describe them."
            )
        with located(source, setting):
            return read_xtbml(path, settings), True
    if settings.part:
        raise ConfigError(f"{setting}.part: it chooses a table in XTbML. For Excel, set the source's sheet.")
    origin, _ = config.states.edges[config.states.transitions.index(transition)]
    opened = read_local(source, setting)
    sheet = Sheet(opened, settings, config, setting, origin)
    notes += sheet.notes + unstated_period(setting, opened.label, sheet.time_unit, settings)
    if not (contents := sheet.contents(transition)):
        raise DataError(f"{setting}: {opened.label} has no rates for {transition}. Add them.")
    return contents, sheet.time_unit is not None


def _xml_path(source: Source) -> Path | None:
    path = existing_path(source.path) if source.path and not source.format else None
    if path is None or not path.is_file():
        return None
    if path.suffix.casefold() in (".xml", ".xtbml"):
        return path
    with located(source, "model"), path.open("rb") as file:
        return path if b"<XTbML" in file.read(1000).replace(b"\0", b"") else None


def _table(
    config: Config, transition: str, label: str, contents: Contents, settings: Table | None = None
) -> TransitionTable:
    improvement = settings.improvement if settings else None
    written = {name: texts for name, texts in contents.written.items() if not (improvement and name == "year")}
    names = (*contents.entries.levels, *written)
    return TransitionTable(
        transition,
        label,
        contents.entries,
        contents.holds,
        period=YEARS_IN[settings.period or "year"] if settings else 1.0,
        multiplier=settings.multiplier if settings else 1.0,
        improvement=improvement.rate if improvement else 0.0,
        base_year=improvement.from_ if improvement else None,
        credibility=settings.credibility if settings else None,
        case_sensitive=[name for name in names if config.policies.keeps_case(name)],
        written=written,
        faults=contents.faults,
    )


def _check_methods(config: Config, given: GivenTables) -> None:
    blinded = [f"the method {method}" for method in config.priced_methods if method not in _SEE_THE_ATTRIBUTE]
    blinded += ["audit.alternatives"] * config.audit.alternatives
    for table in filter(None, given.tables):
        if blinded and (seen := table.columns.intersection(config.sensitive)):
            raise ConfigError(
                f"{table.label} depends on the sensitive attribute {min(seen)}, so it cannot serve {blinded[0]}. "
                "Give a table without that column, or keep to methods: [best_estimate, discrimination_free]."
            )
    unused = set(config.sensitive) - given.columns
    if config.model.kind == "table" and "discrimination_free" in config.priced_methods and unused:
        raise ConfigError(
            f"methods: discrimination_free averages rates over {min(unused)}, but no table has such a column. "
            "Add it to the file, or remove the method."
        )
