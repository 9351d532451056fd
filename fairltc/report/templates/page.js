// Shows the views that the menus name, draws their charts, and opens everything for print.
"use strict";

const MENUS = ["product", "attribute", "method", "age"];
const all = selector => [...document.querySelectorAll(selector)];
const root = document.documentElement;
let printing = false, folded = [], timer;

// Not every view exists: today's tariff has no common issue age. The nearest agrees on the earliest menus.
function nearest(options, chosen) {
  const misses = option => {
    const key = JSON.parse(option.dataset.key);
    return MENUS.reduce((sum, menu) => 2 * sum + (menu in key && key[menu] !== chosen[menu]), 0);
  };
  const best = options.reduce((one, other) => misses(other) < misses(one) ? other : one);
  return { best, exact: misses(best) === 0 };
}

// Paper has no menus, so it gets every product and attribute, at the chosen method and age.
function showChosen() {
  const chosen = Object.fromEntries(MENUS.map(menu => [menu, document.getElementById(menu)?.selectedIndex ?? 0]));
  for (const choice of all(".choice")) {
    const options = [...choice.children];
    const keys = options.map(option => JSON.parse(option.dataset.key));
    const subjects = keys.map(({ product, attribute }) => ({ product, attribute }));
    // Today's tariff has no rates, and so no cash flows. Such a chart names its own method, and needs no apology.
    const method = keys.some(key => key.method === chosen.method) ? chosen.method : keys[0].method;
    const shown = (printing ? subjects : [{}]).map(subject => nearest(options, { ...chosen, method, ...subject }));
    for (const option of options) {
      option.hidden = !shown.some(({ best }) => best === option);
      option.classList.toggle("instead", !printing && !option.hidden && !shown[0].exact);
    }
  }
}

// What is on the screen is drawn at once, and the rest one by one, so that the page never freezes.
function drawCharts() {
  clearTimeout(timer);
  const waiting = all(".chart").filter(chart => chart.clientWidth && chart.drawnAt !== chart.clientWidth);
  const onScreen = chart => (box => box.bottom > 0 && box.top < innerHeight)(chart.getBoundingClientRect());
  const now = printing ? waiting : waiting.filter(onScreen);
  (now.length ? now : waiting.slice(0, 1)).forEach(drawChart);
  root.toggleAttribute("data-drawn", !waiting.length || printing);
  if (waiting.length && !printing) timer = setTimeout(drawCharts);
}

function refresh() {
  showChosen();
  drawCharts();
}

// A browser announces printing before it lays the page out for paper, so the class gives the page that width now.
function setPrinting(value) {
  if (value === printing) return;
  printing = value;
  root.classList.toggle("paper", printing);
  if (printing) folded = all("details:not([open])");
  folded.forEach(fold => fold.open = printing);
  refresh();
}

addEventListener("beforeprint", () => setPrinting(true));
addEventListener("afterprint", () => setPrinting(matchMedia("print").matches));
matchMedia("print").addEventListener("change", event => setPrinting(event.matches));
addEventListener("resize", drawCharts);
addEventListener("pageshow", refresh);  // after a browser has restored the menus
document.addEventListener("change", refresh);

document.addEventListener("keydown", event => {
  const step = { ArrowRight: 1, ArrowLeft: -1 }[event.key];
  if (!event.target.matches(".chart") || event.altKey) return;
  if (event.key === "Escape") Plotly.Fx.unhover(event.target);
  if (!step) return;
  event.preventDefault();
  drawChart(event.target);
  document.getElementById("spoken").textContent = stepThrough(event.target, step);
});
document.addEventListener("focusout", event => event.target.drawnAt && Plotly.Fx.unhover(event.target));

root.classList.add("scripted");
matchMedia("print").matches ? setPrinting(true) : refresh();
