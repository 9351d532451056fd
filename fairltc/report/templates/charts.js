// Draws a chart of charts.py with Plotly. The values and their words come from there: this file only lays them out.
"use strict";

const INK = "#333b44", SOFT = "#58626d", GRID = "#e6e9ed", FONT_SIZE = 12, FEW_POINTS = 300, THICKEST_BAR = 30;
const FONT = getComputedStyle(document.body).fontFamily;
const GROUP_COLOURS = JSON.parse(document.body.dataset.colours);
const ruler = document.createElement("canvas").getContext("2d");
ruler.font = `${FONT_SIZE}px ${FONT}`;
const widthOf = words => ruler.measureText(words).width;

// Plotly reads a few HTML tags in its labels, so every label goes through here.
const escaped = words => words.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function wrapped(words, width) {
  const lines = [""];
  for (const word of words.split(/(?<=[ \-_])/)) {
    if (lines.at(-1) && widthOf((lines.at(-1) + word).trimEnd()) > width) lines.push("");
    lines[lines.length - 1] += word;
  }
  return lines;
}

// Long names often differ only at the end, so it is the middle that goes.
function shortened(words, width) {
  const letters = [...words];
  for (let kept = Math.min(letters.length, 200); widthOf(words) > width && kept > 2; kept--) {
    words = [...letters.slice(0, kept >> 1), "…", ...letters.slice(-(kept >> 1))].join("");
  }
  return words;
}

function rowLabel(words, width) {
  const [first, ...rest] = wrapped(words, width);
  return [first, rest.join("")].filter(Boolean).map(line => shortened(line.trimEnd(), width));
}

function written(value, axis) {
  const digits = axis.percent ? { style: "percent", maximumFractionDigits: 1 }
    : Math.abs(value) >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 4 };
  return value.toLocaleString("en", digits).replace("-", "−");
}

function hoverWords(chart, series, at) {
  if (series.hover.length) return series.hover[at];
  if (series.y[at] === null) return "";
  const ends = [series.lower[at], series.upper[at]];
  const interval = ends.every(Number.isFinite) ? ` (${ends.map(end => written(end, chart.y)).join(" to ")})` : "";
  const line = (axis, value) => `${axis.label.replace(" (log scale)", "")}: ${written(value, axis)}`;
  return [series.name, line(chart.x, series.x[at]), line(chart.y, series.y[at]) + interval].filter(Boolean).join("\n");
}

function band(series) {
  const known = series.x.map((_, at) => at).filter(at => series.lower[at] !== null && series.upper[at] !== null);
  const back = [...known].reverse();
  return {
    x: [...known, ...back].map(at => series.x[at]),
    y: [...known.map(at => series.lower[at]), ...back.map(at => series.upper[at])],
    mode: "none", fill: "toself", fillcolor: series.style.colour + "30", hoverinfo: "skip",
  };
}

function whiskers(series, values) {
  const reach = (ends, sign) => ends.map((end, at) => end === null ? null : sign * (end - values[at]));
  return { array: reach(series.upper, 1), arrayminus: reach(series.lower, -1), color: INK, thickness: 1.3, width: series.mark === "bar" ? 3 : 0 };
}

function traces(chart, series, width, height) {
  const { mark, x, y, style } = series;
  const color = series.groups.length ? series.groups.map(group => GROUP_COLOURS[group]) : style.colour;
  if (mark === "cloud") {
    const few = x.length < FEW_POINTS;
    return [{ x, y, mode: "markers", hoverinfo: "skip", marker: { color, size: few ? 5 : 3, opacity: few ? 0.7 : 0.25 } }];
  }
  const spoken = x.map((_, at) => hoverWords(chart, series, at));
  const lines = words => words.split("\n").flatMap(line => wrapped(line, Math.min(0.55 * width, 260)));
  const trace = {
    x, y, customdata: spoken, hoverinfo: "text", hovertext: spoken.map(words => lines(words).map(escaped).join("<br>")),
    text: series.labels.map(escaped),
  };
  if (mark === "line") {
    const dash = style.dashes.map(length => `${2 * length}px`).join(",") || "solid";
    Object.assign(trace, { mode: "lines", line: { color: style.colour, width: 2.2, dash } });
    return series.lower.length ? [band(series), trace] : [trace];
  }
  if (series.lower.length) trace[chart.rows.length ? "error_x" : "error_y"] = whiskers(series, chart.rows.length ? x : y);
  if (mark === "point") {
    const marker = { color: style.colour, symbol: style.marker, size: chart.rows.length || !series.lower.length ? 8 : 6 };
    return [{ ...trace, mode: "markers+text", marker, textposition: "top right" }];
  }
  // A label is written only on a bar that has room for it.
  const pixels = value => Math.abs(value) * width / (chart.x.high - chart.x.low);
  return [{
    ...trace, type: "bar", orientation: mark === "bar" ? "h" : "v",
    width: Math.min(series.thickness, mark === "bar" ? THICKEST_BAR * chart.rows.length / (height - 48) : 1),
    ...(series.base.length && { base: series.base }),
    marker: { color, line: { color: "#fff", width: mark === "bar" ? 1 : 0 } },
    text: series.labels.map((label, at) => 0.62 * pixels(x[at]) > widthOf(label) ? escaped(label) : ""),
    textposition: "inside", insidetextanchor: "middle", textangle: 0, constraintext: "none", insidetextfont: { size: 11 },
  }];
}

function scale(axis, length) {
  const range = axis.low === null ? undefined : [axis.low, axis.high].map(axis.log ? Math.log10 : Number);
  const short = range && axis.whole && axis.high - axis.low < 6;
  return {
    type: axis.log ? "log" : "linear", range, rangemode: "nonnegative",
    fixedrange: true, automargin: true, zeroline: false, gridcolor: GRID,
    title: { text: escaped(shortened(axis.label, length)), standoff: 6, font: { size: FONT_SIZE, color: SOFT } },
    tickfont: { size: 11, color: SOFT }, tickangle: 0, ticklabelstandoff: 3, nticks: Math.max(3, Math.min(7, Math.round(length / 50))),
    tickformat: axis.percent ? ",~%" : axis.log ? "~g" : "", exponentformat: "B", ...(short && { dtick: 1 }),
    ...(axis.log && { dtick: !range || range[1] - range[0] > 2.2 ? 1 : "D2" }),
  };
}

function layout(chart, width, height) {
  const shared = {
    width, height, showlegend: false, dragmode: false, barmode: "overlay", hovermode: "closest", hoverdistance: 30,
    font: { family: FONT, size: FONT_SIZE, color: INK }, paper_bgcolor: "#fff0", plot_bgcolor: "#fff0",
    hoverlabel: { bgcolor: "#fff", bordercolor: SOFT, align: "left", font: { family: FONT, size: FONT_SIZE, color: INK } },
  };
  if (!chart.rows.length) {
    const xaxis = { ...scale(chart.x, width - 50), showline: true, linecolor: "#9aa2ab" };
    return { ...shared, xaxis, yaxis: { ...scale(chart.y, height - 20), nticks: 7 }, margin: { l: 52, r: 12, t: 6, b: 42 } };
  }
  const labels = chart.rows.map(row => rowLabel(row, Math.min(0.36 * width, 240)));
  const left = Math.max(...labels.flat().map(widthOf)) + 10;
  const right = Math.max(0, ...chart.margin.map(([, figure]) => widthOf(figure))) + 12;
  const figure = ([y, words]) => ({
    text: escaped(words), y, x: 1, xref: "paper", xanchor: "right", xshift: right, showarrow: false, borderpad: 0,
  });
  return {
    ...shared,
    margin: { l: left, r: right, t: 4, b: 44 },
    xaxis: { ...scale(chart.x, width - Math.abs(left - right)), nticks: Math.max(4, Math.min(8, Math.round((width - left - right) / 50))) },
    yaxis: {
      range: [chart.rows.length - 0.5, -0.5], fixedrange: true, showgrid: false, zeroline: false, ticklabelstandoff: 5,
      tickvals: labels.map((_, at) => at), ticktext: labels.map(lines => lines.map(escaped).join("<br>")),
    },
    annotations: chart.margin.map(figure),
    shapes: [{ type: "line", x0: chart.rule, x1: chart.rule, yref: "paper", y0: 0, y1: 1, line: { color: INK, width: 1 } }],
  };
}

function drawChart(element) {
  const { clientWidth: width, clientHeight: height } = element;
  if (!width || element.drawnAt === width) return;
  element.drawnAt = width;
  const chart = JSON.parse(element.dataset.chart), data = chart.series.flatMap(series => traces(chart, series, width, height));
  Plotly.newPlot(element, data, layout(chart, width, height), { displayModeBar: false, typesetMath: false });
}

// The keyboard's hover: moves to another mark, shows its values, and returns them in words.
function stepThrough(element, step) {
  const marks = element.data.flatMap(
    (trace, curveNumber) => (trace.customdata ?? []).map((words, pointNumber) => ({ curveNumber, pointNumber, words })),
  ).filter(mark => mark.words);
  element.mark = ((element.mark ?? (step > 0 ? -1 : 0)) + step + marks.length) % marks.length;
  const { curveNumber, pointNumber, words } = marks[element.mark];
  Plotly.Fx.hover(element, [{ curveNumber, pointNumber }]);
  return words;
}
