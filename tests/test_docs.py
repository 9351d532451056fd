"""The manual's examples run, its links lead somewhere, and the schema accepts what the product does."""

import doctest
import json
import re
from pathlib import Path

import jsonschema
import pytest
import yaml

from tests.support.jobs import command

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("*.md"), *sorted((ROOT / "docs").glob("*.md"))]
NEED_SPARK = (".frame(", ".create_views(")


def anchors(path):
    headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.stem)
def test_links_lead_somewhere(path):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", path.read_text()):
        target = path.parent / file if file else path
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), anchor


def test_the_contents_list_every_page():
    pages = {path.name for path in (ROOT / "docs").glob("*.md")} - {"index.md"}
    assert pages == set(re.findall(r"\]\(([\w-]+\.md)\)", (ROOT / "docs" / "index.md").read_text()))


def run_examples(blocks):
    examples = doctest.DocTestParser().get_doctest("\n".join(blocks), {}, "python.md", None, 0)
    said = []
    failed, attempted = doctest.DocTestRunner().run(examples, out=said.append)
    assert attempted >= len(blocks) > 2
    assert not failed, "".join(said)


@pytest.fixture
def api_examples(tmp_path, monkeypatch):
    """Those of the docstrings: `make docs` sees that the page is current."""
    monkeypatch.chdir(tmp_path)
    return re.findall(r"```pycon\n(.*?)```", (ROOT / "docs" / "python.md").read_text(), re.DOTALL)


@pytest.mark.slow
def test_the_examples_of_the_python_api_run(api_examples):
    run_examples([block for block in api_examples if not any(call in block for call in NEED_SPARK)])


def test_those_that_start_spark_run(api_examples, spark):
    run_examples([api_examples[0], *(block for block in api_examples if any(call in block for call in NEED_SPARK))])


@pytest.mark.parametrize("path", sorted((ROOT / "conf").glob("*.yaml")), ids=lambda path: path.stem)
def test_the_schema_accepts_an_example_and_refuses_a_slip(path):
    schema = json.loads(command("schema").out)
    settings = json.loads(json.dumps(yaml.safe_load(path.read_text()), default=str))
    jsonschema.validate(settings, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(settings | {"age_basis": "lastt"}, schema)
