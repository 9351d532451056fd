import json
import unicodedata
from pathlib import Path

import pytest

from fairltc.config.loading import as_settings, load_config, restored_config
from fairltc.errors import ConfigError

TEXT = """\
policies: {source: data/é.csv, id: id, issue_age: age, missing: [No, 010, null]}
history: {start: a, end: b, to: c, codes: {No: alive, on: dead, 010: dead}}
transitions:
  alive: [dead]
model: {formula: age + sex}
sensitive: race
products:
  life: &life {on_entry: {dead: 1e5}, interest: 0.03}
  short: {<<: *life, term: 10}
"""


@pytest.fixture
def load(tmp_path):
    def write_and_load(*overrides, text=TEXT, encoding="utf-8"):
        (tmp_path / "config.yaml").write_bytes(text.encode(encoding))
        return load_config(tmp_path / "config.yaml", overrides)

    return write_and_load


def test_scalars_reach_their_settings_as_written(load, tmp_path):
    config = load()
    assert config.history.codes == {"No": "alive", "on": "dead", "010": "dead"}
    assert config.policies.missing == ("No", "010")
    assert config.policies.source.path == str(tmp_path / "data" / "é.csv")
    assert (config.products["short"].on_entry, config.products["short"].term) == ({"dead": 100_000}, 10)
    assert config.priced_methods == ("best_estimate", "blind", "discrimination_free")
    assert load_config(config) == config


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_file_saved_on_windows(load, encoding):
    saved = load(text=TEXT.replace("\n", "\r\n").replace("data/", "data\\"), encoding=encoding)
    assert saved.model_dump() == load().model_dump()
    assert (saved == load()) == (encoding != "cp1252")  # which carries a warning


def test_text_from_a_mac_or_from_an_email(load):
    text = TEXT.replace("sex", "région")
    assert load(text=unicodedata.normalize("NFD", text)) == load(text=text.replace(" ", "\xa0")) == load(text=text)


def test_a_file_whose_name_has_its_accents_apart_is_found(load, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / unicodedata.normalize("NFD", "é.csv")).write_text("found")
    assert Path(load().policies.source.path).read_text() == "found"


def test_one_stray_byte_does_not_garble_the_rest(tmp_path):
    (tmp_path / "config.yaml").write_bytes(TEXT.encode() + "# café".encode("cp1252"))
    with pytest.raises(ConfigError, match="line 10: it is not UTF-8, though other lines are"):
        load_config(tmp_path / "config.yaml")


def test_lists_without_spaces(load):
    config = load("policies.missing=[010,020]", "products.life.on_entry.dead=[100,200,0]")
    assert (config.policies.missing, config.products["life"].on_entry) == (("010", "020"), {"dead": (100, 200, 0)})


def test_a_saved_formula_is_checked_like_any_other(load):
    saved = json.dumps(as_settings(load()))
    assert restored_config(saved) == load()
    with pytest.raises(ConfigError, match=r"print\(\) is not a function of formulas"):
        restored_config(saved.replace("age + sex", "print(sex)"))


def test_overrides_are_yaml_and_may_add_or_remove(load):
    config = load("methods=[blind]", "output.skip=[cells]", "products.short=null", "policies.source.decimal=','")
    assert (config.methods, config.output.skip, list(config.products)) == (("blind",), ("cells",), ["life"])
    assert config.policies.source.decimal == ","


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("model.engin=newton", "model: unknown key 'engin'. Did you mean 'engine'"),
        ("model.engine=fast", "model.engine: it should be 'auto'.*found 'fast'"),
        ("products.life.interest=3", "products.life.interest: it should be less than or equal to 1"),
        ("products.life.interest=.nan", "products.life.interest"),
        ("products.life.on_entry.dead=-5", "products.life.on_entry.dead"),
        ("products.life.on_entry.dead=[]", "products.life.on_entry.dead"),
        ("products.life.while_in.alve=1", "'alve' is not a state.*Did you mean 'alive'"),
        ("products.life.interest=", "products.life.interest: this setting is required"),
        ("transitions.alive=[alive]", "not 'alive' itself"),
        ("transitions.lost=[]", "'lost' is not a state that transitions reach"),
        ("transitions.alive=" + str([f"s{number}" for number in range(40)]), "limit of 30"),
        ("model.formula=age + Race", "'Race' is sensitive"),
        ("model.formula=year", "needs a calendar"),
        ("model.formula=s(age)", "Set kind: gam"),
        ("model.formulas.alive->gone=age", "not a transition"),
        ("model.sensitive_terms=bmi", "uses no sensitive attribute"),
        ("study.end=2020-01-01", "needs policies.birth_date"),
        ("study.end=31/01/2020", "YYYY-MM-DD"),
        ("history.layout=panel", "needs time, state"),
        ("policies.issue_date=day", "either issue_age"),
        ("engine", "KEY=VALUE"),
    ],
    ids=lambda value: value[:30],
)
def test_wrong_setting_is_named(load, override, message):
    with pytest.raises(ConfigError, match=message):
        load(override)


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 12))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT + "sensitive: sex\n", "line 10: the key 'sensitive' is repeated"),
        (TEXT + "\tseed: 1\n", "line 10: not valid YAML"),
        ("seed: !!python/object/apply:os.getcwd []", "YAML tag"),
        ("", "expected settings"),
        ("a: " + "[" * 5000, "nested more than"),
        ("a: &a [*a]", "nested more than"),
        (BOMB, "more than 20,000 values"),
        ("a: [" + "1, " * 30_000 + "]", "more than 20,000 values"),
        (f"a: &a {'x' * 10_000}\nb: [{'*a, ' * 200}]", "expands to over 1,000,000 characters"),
        (TEXT.replace("1e5", "[100,000, 50,000]"), "line 8: 100,000 would be two values"),
        (TEXT.replace("0.03", "[0,01]"), "line 8: 0,01 would be two values"),
        (TEXT.replace("missing: [No, 010, null]", "derive: "), "policies.derive: .* mapping; found nothing"),
        ("#" * 2_000_000, "too long"),
    ],
    ids=lambda value: value[-20:],
)
def test_wrong_document_is_named(load, text, message):
    with pytest.raises(ConfigError, match=message):
        load(text=text)


def test_missing_file_is_named(tmp_path):
    with pytest.raises(ConfigError, match=r"absent\.yaml: cannot read"):
        load_config(tmp_path / "absent.yaml")
