"""What the charts hold, and `Run.plot`, which draws them with matplotlib."""

import io
import itertools
import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib import rc_context
from matplotlib.colors import to_rgb
from pytest import approx
from scipy import stats

from fairltc.errors import DataError
from fairltc.report.charts import Axis, Entry, by_row, stacked
from fairltc.report.evidence import Evidence
from fairltc.report.figures import as_figure
from fairltc.report.plots import PLOTS, picture
from fairltc.report.readings import Reading
from fairltc.report.styles import BLUE, COLOURS, GREEN, PALE
from tests.support.audits import exhibit, with_exhibit

MANUAL = Path(__file__).parents[2] / "docs/report.md"
# Machado, Oliveira and Fernandes (2009), at full severity, on linear RGB.
COLOUR_BLINDNESS = {
    "protanopia": [[0.152286, 1.052583, -0.204868], [0.114503, 0.786281, 0.099216], [-0.003882, -0.048116, 1.051998]],
    "deuteranopia": [[0.367322, 0.860646, -0.227968], [0.280085, 0.672501, 0.047413], [-0.011820, 0.042940, 0.968881]],
    "tritanopia": [[1.255528, -0.076749, -0.178779], [-0.078411, 0.930809, 0.147602], [0.004733, 0.691367, 0.303900]],
}
TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])


def drawn(run, chart, product=None, attribute=None, method=None, age=None):
    return picture(Evidence(*run), chart, product, attribute, method, age)


def nearest_pair(colours, blindness):
    """The least distance in CIELAB between two of the colours, as they are seen."""
    rgb = np.array(list(map(to_rgb, colours)))
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    xyz = np.clip(linear @ np.transpose(blindness), 0, 1) @ TO_XYZ.T / TO_XYZ.sum(axis=1)
    x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116).T
    lab = np.column_stack([116 * y - 16, 500 * (x - y), 200 * (y - z)])
    return min(np.linalg.norm(one - other) for one, other in itertools.combinations(lab, 2))


@pytest.mark.parametrize("kind", COLOUR_BLINDNESS)
def test_the_colour_blind_can_tell_the_colours_apart(kind):
    assert nearest_pair([*COLOURS, PALE.colour, "white"], COLOUR_BLINDNESS[kind]) > 10
    assert nearest_pair(["#d62728", "#2ca02c"], COLOUR_BLINDNESS["deuteranopia"]) < 10  # a usual red and green fail


def test_parts_lie_end_to_end_on_each_side_of_zero():
    parts = [Entry(name, BLUE, [Reading(value)]) for name, value in zip("abcd", (2.0, -1.0, 3.0, -0.5), strict=True)]
    chart = stacked("", Axis(), ["row"], parts, str)
    assert [series.base for series in chart.series] == [[0], [0], [2], [-1]]
    assert chart.margin == [(0, "3.5")] and chart.x.low < -1.5 and chart.x.high > 5


def test_an_undefined_value_is_not_drawn_and_a_wild_interval_runs_off_the_scale():
    entries = [Entry("a", BLUE, [Reading(), Reading(2.0, 1.0, 900.0)]), Entry("b", GREEN, [Reading(), Reading()])]
    chart = by_row("", Axis(), ["first", "second"], entries, str)
    [series] = chart.series
    assert (series.x, series.y, series.upper) == ([2], [1], [900]) and 2 < chart.x.high < 5


def test_smooths_and_points_are_the_exhibits(usual):
    found = drawn(usual, "premiums")
    assert [series.name for series in found.legend] == ["A", "B", "C"]
    assert len({chart.y for chart in found.charts}) == 1
    for chart, panel in zip(found.charts, exhibit(usual[1], "premiums")["panels"], strict=True):
        cloud, *lines = chart.series
        shown = sorted(zip(map(round, cloud.x), cloud.y, cloud.groups, strict=True))
        assert shown == sorted(zip(*(panel["points"][name] for name in ("age", "premium", "group")), strict=True))
        assert [(line.x, line.y) for line in lines] == [(each["age"], each["value"]) for each in panel["smooths"]]


def test_rates_are_events_over_exposure(usual):
    _, blind, _, observed = drawn(usual, "rates").charts[0].series
    rows = usual[1]["experience"].query(
        "attribute == 'age' and transition == 'healthy->disabled' and method == 'blind'"
    )
    assert blind.x == approx(5 * rows["position"].to_numpy() + 2.5)
    assert blind.y == approx((rows["expected"] / rows["exposure"]).to_numpy())
    seen = rows[rows["actual"] > 0]
    assert observed.y == approx((seen["actual"] / seen["exposure"]).to_numpy())


def test_drivers_add_up_to_the_gap(usual):
    [chart] = drawn(usual, "drivers", method="blind", age=65).charts
    gaps = usual[1]["audit"].query("measure == 'mean_difference' and method == 'blind' and reference_age == 65")
    assert np.sum([series.x for series in chart.series], axis=0) == approx(gaps["value"].to_numpy()[-2:])


def test_loss_ratios_stand_against_the_portfolios(book):
    best, blind, _ = drawn(book, "loss_ratios").charts
    rows = book[1]["audit"].query("measure == 'loss_ratio' and method == 'blind'").fillna({"group": "All policies"})
    assert dict(zip(blind.rows, blind.series[0].x, strict=True)) == dict(zip(rows["group"], rows["value"], strict=True))
    assert blind.rule == blind.series[0].x[-1] and best.x == blind.x


def test_a_premium_divides_as_the_product_says(book):
    parts = {series.name: np.array(series.x) for series in drawn(book, "premium_split").charts[0].series}
    assert list(parts) == ["Benefits", "Margin", "Expenses", "Profit"] and sum(parts.values()) == approx(1)
    assert parts["Profit"] == approx(0.04) and parts["Margin"] == approx(0.1 * parts["Benefits"])
    assert f"expenses {parts['Expenses'][0]:.1%} and profit 4.0%." in drawn(book, "premium_split").note


def test_scenarios_are_ranked(book):
    premium, reserve = drawn(book, "scenarios", method="blind").charts
    rows = book[1]["scenarios"].query("method == 'blind'").set_index("scenario")
    assert premium.rows == ["more claims", "low interest"]
    assert premium.series[0].x == approx(list(rows["premium"][premium.rows] / rows["premium"]["base"] - 1))
    assert reserve.series[0].x == approx(list(rows["reserve"][premium.rows] - rows["reserve"]["base"]))


def test_calibration_sets_the_priors_against_the_stated_groups(inferred, partly_stated):
    _, *groups = drawn(inferred, "calibration").charts[0].series
    stated = partly_stated[0].dropna(subset="race")
    assert [series.name for series in groups] == ["Other", "White"]
    for series, prior in zip(groups, (stated["q"], stated["p"]), strict=True):
        tenths = (10 * prior).astype(int)
        members = (stated["race"] == series.name).groupby(tenths)
        wilson = [stats.binomtest(own.sum(), len(own)).proportion_ci(method="wilson") for _, own in members]
        assert series.x == approx(list(prior.groupby(tenths).mean())) and series.y == approx(list(members.mean()))
        assert np.transpose([series.lower, series.upper]) == approx(np.array(wilson), abs=1e-6)


def test_continuance_sets_each_method_beside_kaplan_meier(usual):
    [state], [chart] = exhibit(usual[1], "continuance")["states"], drawn(usual, "continuance").charts
    observed, *fitted = chart.series
    assert observed.name == "Observed (Kaplan-Meier)" and observed.x == state["years"]
    assert [observed.y, observed.lower, observed.upper] == [state["observed"][p] for p in ("value", "lower", "upper")]
    assert [line.y for line in fitted] == [
        state["fitted"][m] for m in ("best_estimate", "blind", "discrimination_free")
    ]


def test_terminations_are_actual_over_expected_in_order_of_time_on_claim(usual):
    charts = drawn(usual, "terminations", method="blind").charts
    rows = usual[1]["experience"].query("attribute == 'time_in_state' and method == 'blind'").sort_values("position")
    assert [chart.title for chart in charts] == ["disabled → healthy", "disabled → dead"]
    for chart in charts:
        own = rows[rows["transition"] == chart.title.replace(" → ", "->")]
        assert chart.rows == list(own["group"]) and chart.series[0].x == approx(list(own["actual"] / own["expected"]))


def test_a_rare_transition_does_not_squeeze_the_scale_of_another(usual):
    rows = usual[1]["experience"].copy()
    rows.loc[rows["transition"] == "disabled->dead", ["ratio", "lower", "upper"]] = [50.0, 40.0, 60.0]
    common, rare = drawn((usual[0], usual[1] | {"experience": rows}), "terminations").charts
    assert common.x == drawn(usual, "terminations").charts[0].x and rare.x.high > 60


def test_the_first_and_last_years_of_cash_flows_are_drawn_whole(book):
    [chart] = drawn(book, "cash_flows").charts
    years, half = chart.series[0].x, chart.series[0].thickness / 2
    assert chart.x.low < years[0] - half and years[-1] + half < chart.x.high


def test_short_claims_get_a_log_scale(usual):
    content = exhibit(usual[1], "continuance")
    assert not drawn(usual, "continuance").charts[0].x.log
    observed = content["states"][0]["observed"]
    observed["value"] = [share**100 for share in observed["value"]]
    [chart] = drawn((usual[0], with_exhibit(usual[1], "continuance", content)), "continuance").charts
    assert chart.x.log and chart.series[0].x[0] > 0 and chart.series[0].y == observed["value"][1:]


def test_plot_gives_the_papers_figure_by_default(stored):
    figure = stored.plot("care")
    assert [axes.get_title("left") for axes in figure.axes] == ["Best estimate", "Blind", "Discrimination-free"]
    assert len({axes.get_ylim() for axes in figure.axes}) == 1 and figure.axes[0].get_ylabel() == "Premium (care)"
    assert tuple(figure.get_size_inches()) == approx((10.5, 3.7)) and not figure.get_suptitle()


def test_plot_draws_the_stored_figures(stored):
    [axes] = stored.plot(chart="cash_flows", method="blind").axes
    rows = stored.table("cash_flows").query("method == 'blind'").sort_values("year")
    benefits, expenses = axes.containers
    assert [bar.get_height() for bar in benefits] == approx(list(rows["benefits"]))
    assert [bar.get_y() + bar.get_height() for bar in expenses] == approx(list(rows["benefits"] + rows["expenses"]))
    assert axes.lines[0].get_ydata() == approx(rows["premiums"].to_numpy())


@pytest.mark.parametrize("chart", PLOTS)
def test_every_chart_is_a_figure_and_is_documented(book, full, inferred, stored, chart):
    figure = as_figure(drawn({"alternatives": full, "calibration": inferred}.get(chart, book), chart), heading=True)
    assert figure.axes and all(axes.has_data() for axes in figure.axes)
    assert f"`{chart}`" in stored.plot.__doc__ and f"`{chart}`" in MANUAL.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"chart": "premiums", "product": "lief"}, "product: 'lief' was not priced in this run. Did you mean 'life'?"),
        ({"chart": "proxi"}, "Did you mean 'proxy'?"),
        ({"chart": "who_pays", "method": "blnd"}, "Did you mean 'blind'?"),
        ({"chart": "who_pays", "attribute": "regoin"}, "Did you mean 'region'?"),
        ({"chart": "who_pays", "age": 40}, "Its reference ages are: 65."),
        ({"chart": "premiums", "method": "blind"}, "the chart premiums does not depend on it"),
        ({"chart": "scenarios"}, "which needs `scenarios`"),
    ],
)
def test_a_chart_that_cannot_be_drawn_says_why(full, arguments, words):
    with pytest.raises(DataError, match=re.escape(words)):
        drawn(full, **arguments)


def test_a_figure_shows_names_as_text(usual):
    names = ["$10k to $20k", r"_$\bad{$", "<b>"]
    tables = with_exhibit(usual[1], "premiums", exhibit(usual[1], "premiums") | {"groups": names})
    rows = by_row("$5 or $6", Axis("$7 or $8"), names, [Entry("", BLUE, [Reading(1.0)] * 3)], str)
    premiums = drawn((usual[0], tables), "premiums")
    for charts, more in ((premiums.charts[:1], []), ([rows], ["$5 or $6", "$7 or $8"])):
        image = io.StringIO()
        with rc_context({"svg.fonttype": "none"}):
            as_figure(type(premiums)("", charts), heading=False).savefig(image, format="svg")
        assert {*names[:2], "&lt;b&gt;", *more} <= set(re.findall(r">([^<]*)</text>", image.getvalue()))
