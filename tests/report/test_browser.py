"""The page in headless Chromium. Loading it is what takes time, so tests share a tab, and leave it as they found it."""

import re
import shutil
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest

from fairltc.report.page import render
from tests.support.audits import exhibit, run_in_memory, with_exhibit
from tests.support.portfolios import care_config, care_portfolio, draw_people

pytestmark = pytest.mark.slow
DESKTOP, PHONE = {"width": 1280, "height": 800}, {"width": 360, "height": 740}
PAPER_WIDTH = 688  # A4 less the margins
MARKUP = "'\"></script><b>x</b><img src=x> &amp; $x^2$ %{x} {{7*7}}"
# The words of each displayed chart that stick out of it.
CLIPPED = """[...document.querySelectorAll('.chart')].filter(chart => chart.clientWidth).flatMap(chart => {
    const frame = chart.getBoundingClientRect(), words = [...chart.querySelectorAll('text')];
    const outside = box => box.width && (box.left < frame.left - 2 || box.right > frame.right + 2);
    return words.length ? words.filter(w => outside(w.getBoundingClientRect())).map(w => w.textContent) : ['blank'];
})"""


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        installed = shutil.which("chromium") or shutil.which("chromium-browser")
        if not installed and not Path(playwright.chromium.executable_path).exists():
            pytest.skip("Chromium is absent. Install it, or run `playwright install chromium`.")
        browser = playwright.chromium.launch(executable_path=installed)
        yield browser
        browser.close()


def with_few_points(run, tables):
    """The thousands of points behind the smooths take longer to draw than all else."""
    content = exhibit(tables, "premiums")
    for panel in content["panels"]:
        panel["points"] = {name: values[::100] for name, values in panel["points"].items()}
    return run, with_exhibit(tables, "premiums", content)


@contextmanager
def opened(browser, folder, page, **options):
    """A tab on the page as a file. Its `events` are all that it logged, or asked for besides."""
    tab, file = browser.new_page(**{"offline": True, "viewport": DESKTOP} | options), folder / "report.html"
    tab.events = []
    tab.set_default_timeout(120_000)
    tab.on("console", lambda message: tab.events.append(message.text))
    tab.on("pageerror", lambda error: tab.events.append(str(error)))
    tab.on("request", lambda request: request.url == file.as_uri() or tab.events.append(request.url))
    file.write_text(page, encoding="utf-8")
    tab.goto(file.as_uri())
    yield tab
    tab.close()


@pytest.fixture(scope="module")
def shared_tab(browser, tmp_path_factory, full):
    with opened(browser, tmp_path_factory.mktemp("page"), render(*with_few_points(*full))) as tab:
        yield tab


@pytest.fixture
def tab(shared_tab):
    yield shared_tab
    shared_tab.evaluate("document.querySelectorAll('select').forEach(menu => menu.selectedIndex = 0); showChosen()")
    shared_tab.evaluate("scrollTo(0, 0)")
    assert shared_tab.events == []


def settle(tab):
    tab.evaluate("drawCharts()")
    tab.wait_for_selector("html[data-drawn]", state="attached")


def audited(run, **where):
    rows = run[1]["audit"].fillna({"reference_age": 0})
    return rows.loc[(rows[list(where)] == pd.Series(where)).all(axis=1)].squeeze()


def test_the_first_screen_holds_three_answers_and_their_charts(tab):
    charts = tab.locator(".answer .chart:visible")
    boxes = [chart.bounding_box() for chart in charts.all()]
    assert len(boxes) == 3 and all(box["y"] + box["height"] <= DESKTOP["height"] for box in boxes)
    assert all(chart.locator(".bars .point").count() >= 3 for chart in charts.all())
    settle(tab)
    assert tab.evaluate(CLIPPED) == [] and tab.evaluate("document.documentElement.scrollWidth") <= DESKTOP["width"]
    assert tab.evaluate("[...document.links].every(link => document.querySelector(link.getAttribute('href')))")


def test_the_menus_choose_what_is_shown_and_hover_gives_its_value(tab, full):
    for menu, entry in {"Product": "life", "Method": "Blind", "Issue age": "All at 65"}.items():
        tab.get_by_label(menu, exact=True).select_option(label=entry)
    row = audited(full, product="life", method="blind", reference_age=65, group="B", measure="mean_ratio")
    value, lower, upper = (f"{row[name] - 1:+.1%}".replace("-", "−") for name in ("value", "lower", "upper"))
    chart = tab.locator(".answer .chart:visible").first
    chart.locator(".bars .point").nth(1).hover(force=True)
    chart.locator(".hovertext").wait_for()
    shown = "".join(chart.locator(".hovertext").text_content().split())
    assert shown == f"B{value}(95%interval{lower}to{upper})"
    assert tab.locator(".answers .shown:visible").count() == 0
    tab.mouse.move(0, 0)


def test_a_view_that_the_run_lacks_is_not_passed_off_as_another(tab):
    tab.get_by_label("Issue age", exact=True).select_option(label="All at 65")  # under today's tariff
    notice = tab.locator(".answers .shown:visible").inner_text()
    assert notice.endswith("Shown instead: care · by group · today's tariff · as charged")


def test_the_page_opens_without_apologies_for_what_todays_tariff_lacks(tab):
    assert tab.locator("#method option:checked").text_content() == "Today's tariff"
    assert tab.locator(".shown:visible").count() == 0
    assert tab.locator("figure:visible", has_text="expected terminations").locator(".scope").inner_text() == (
        "the best estimate"
    )


def test_the_keyboard_reaches_menus_values_and_folds(tab, full):
    tab.locator("#attribute").focus()
    for key in ("Tab", "ArrowDown", "Tab", "Tab", "ArrowRight", "ArrowRight"):
        tab.keyboard.press(key)
    row = audited(full, product="care", method="best_estimate", reference_age=0, group="B", measure="mean_ratio")
    assert tab.locator("#spoken").text_content().startswith(f"B\n{row['value'] - 1:+.1%}")
    assert tab.locator(":focus .hovertext").count() == 1
    assert tab.evaluate("getComputedStyle(document.activeElement).outlineStyle") == "solid"
    fold = tab.locator("details").first
    for shown in (True, False):
        fold.locator("summary").press("Enter")
        assert fold.locator("li").first.is_visible() == shown


def test_print_has_every_product_and_table_and_cuts_nothing_off(tab):
    folded, subjects = tab.locator("details table").last, tab.locator(".answers .option:visible")
    assert not folded.is_visible() and subjects.count() == 1
    tab.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert tab.evaluate(CLIPPED) == []  # with no wait, since a browser prints at once
    tab.emulate_media(media="print")
    tab.set_viewport_size({"width": PAPER_WIDTH, "height": 1000})
    assert folded.is_visible() and subjects.count() == 4 and not tab.locator(".menus").is_visible()
    assert tab.evaluate(
        "[...document.querySelectorAll('.chart')].every(c => !c.clientWidth || c.drawnAt == c.clientWidth)"
    )
    assert tab.evaluate("document.documentElement.scrollWidth") <= PAPER_WIDTH
    tab.set_viewport_size(DESKTOP)
    tab.emulate_media(media="screen")
    tab.locator("html:not(.paper)").wait_for()
    assert not folded.is_visible() and subjects.count() == 1


def test_without_scripts_the_words_remain_and_a_request_would_be_noticed(browser, tmp_path, usual):
    page = render(*usual).replace("<main>", '<main><img src="absent.png">', 1)
    with opened(browser, tmp_path, page, java_script_enabled=False) as tab:
        assert tab.locator(".answer .lead:visible").count() == 3 and not tab.locator(".menus").is_visible()
        assert any("absent.png" in event for event in tab.events)


def test_long_names_full_of_markup_show_as_text_on_a_phone(browser, tmp_path):
    kinds = ("group", "level", "attribute", "factor", "product", "reason", "note", "warning")
    names = {kind: kind + MARKUP for kind in kinds}
    people = draw_people(600)
    people["group"] = people["group"].cat.rename_categories({"B": names["group"], "C": "<i>&lt;"})
    data = care_portfolio(people=people.assign(**{names["attribute"]: people["group"], names["factor"]: people["sex"]}))
    policies = data.batch.policies
    policies[names["factor"]] = pd.Categorical(policies["sex"].map({"F": "F", "M": names["level"]}))
    data.covariates[names["factor"]] = type(data.covariates["sex"])("category", ("F", names["level"]))
    config = care_config(
        f"age + income + `{names['factor']}`",
        sensitive=[names["attribute"]],
        products={names["product"]: {"while_in": {"disabled": 1}, "interest": 0.03}},
        fairness={"reference_ages": [65]},
    )
    run = run_in_memory(config, data, reasons={names["reason"]: 2}, notes=[names["note"]], warnings=[names["warning"]])
    with opened(browser, tmp_path, render(*with_few_points(*run)), viewport=PHONE) as tab:
        tab.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
        settle(tab)
        shown, chart = tab.locator("body").inner_text(), tab.locator(".chart").first
        assert [kind for kind, name in names.items() if name not in shown] == []
        assert "<i>&lt;" in chart.locator(".ytick").all_text_contents()
        for _ in range(2):
            chart.press("ArrowRight")
        hovered = chart.locator(".hovertext", has_text="group").text_content()  # plotly delays a second hover
        assert re.sub(r"\s", "", names["group"]) in re.sub(r"\s", "", hovered)
        chart.press("Escape")
        assert tab.evaluate(CLIPPED) == [] and tab.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
        assert chart.bounding_box()["width"] > 280
        assert tab.locator("img, .chart a").count() == 0 and tab.events == []
