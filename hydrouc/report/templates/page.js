"use strict";

const CONFIG = {
  responsive: true,
  displaylogo: false,
  typesetMath: false,
  showTips: false,
  doubleClick: "autosize",
  // A fixed list, because the default one has a button that uploads the chart.
  modeBarButtons: [["toImage"]],
};
const DAY_MINUTES = 1440;
const TICK_MINUTES = [1, 5, 15, 30, 60, 180, 360, 720].concat([1, 2, 7, 14, 28, 91, 364].map((days) => days * DAY_MINUTES));
const TICK_PIXELS = 90;

// The periods' boundaries as the input wrote them. The x axis counts typical periods, because a date
// axis cannot show an hour that the clock repeats or skips.
const times = JSON.parse(document.getElementById("times")?.textContent ?? "[]");
const edges = JSON.parse(document.getElementById("edges")?.textContent ?? "[]");
const wallMinutes = times.map((time) => Date.parse(`${time.slice(0, 10)}T${time.slice(11, 16)}Z`) / 60000);
const offsetChanges = new Set(times.map((time) => time.split(" ")[2])).size > 1;
const wholeRange = [0, edges.at(-1)];
const hoverLabels = {};
times.forEach((time, index) => {
  hoverLabels[edges[index].toFixed(3)] = `At ${time}`;
  if (index > 0) hoverLabels[((edges[index - 1] + edges[index]) / 2).toFixed(3)] = `Period from ${times[index - 1]}`;
});

// A system may have no calendar.
if (times.length === 0) edges.forEach((edge) => (hoverLabels[(edge + 0.5).toFixed(3)] = `Step ${edge}`));

const plots = [...document.querySelectorAll(".plot")];
let range = wholeRange;
const overTime = (plot) => edges.length > 0 && !plot.classList.contains("hill");

const edgeBefore = (x) => Math.max(0, edges.findLastIndex((edge) => edge <= x));
const edgeAfter = (x) => edges.findIndex((edge) => edge >= Math.min(x, wholeRange[1]));

function ticks(pixels) {
  if (times.length === 0) return { tickformat: "~f", title: { text: "Step" } };
  const first = edgeAfter(range[0]);
  const last = edgeBefore(range[1]);
  const wanted = ((wallMinutes[last] - wallMinutes[first]) * TICK_PIXELS) / pixels;
  const spacing = TICK_MINUTES.find((minutes) => minutes >= wanted) ?? TICK_MINUTES.at(-1);
  const slot = (index) => Math.floor(wallMinutes[index] / spacing);
  const tickvals = [];
  for (let index = first; index <= last; index++) {
    if (wallMinutes[index] % spacing === 0 || slot(index) > slot(index - 1)) tickvals.push(index);
  }
  const ticktext = tickvals.map((index) => {
    const day = new Date(wallMinutes[index] * 60000).toUTCString().slice(0, 11).replace(",", "");
    const midnight = wallMinutes[index] % DAY_MINUTES === 0;
    if (spacing >= DAY_MINUTES && midnight) return day;
    const [, clock, offset] = times[index].split(" ");
    return `${clock}<br>${day}${offsetChanges ? `<br>${offset}` : ""}`;
  });
  return { tickvals: tickvals.map((index) => edges[index]), ticktext };
}

function figure(plot) {
  const { data, layout } = JSON.parse(plot.nextElementSibling.textContent);
  if (overTime(plot)) {
    Object.assign(layout.xaxis, ticks(plot.clientWidth - layout.margin.l - layout.margin.r), {
      range: [...range],
      minallowed: wholeRange[0],
      maxallowed: wholeRange[1],
      tickangle: 0,
      hoverformat: ".3f",
      labelalias: hoverLabels,
    });
  }
  return { data, layout, config: { ...CONFIG, ...(plot.classList.contains("hill") && { displayModeBar: false }) } };
}

function zoom(change) {
  if (change["xaxis.autorange"]) range = wholeRange;
  else if ("xaxis.range[0]" in change || "xaxis.range[1]" in change) {
    const from = change["xaxis.range[0]"] ?? range[0];
    const to = change["xaxis.range[1]"] ?? range[1];
    range = [edges[edgeBefore(from)], edges[edgeAfter(to)]];
  } else return;
  for (const plot of plots) if (plot.data && overTime(plot)) Plotly.react(plot, figure(plot));
}

function draw(plot) {
  if (plot.data) return;
  Plotly.newPlot(plot, figure(plot));
  if (overTime(plot)) plot.on("plotly_relayout", zoom);
}

// Only the plots near the window exist, so that a long river opens and zooms as fast as a short one.
for (const plot of plots) {
  const update = (entries) => {
    if (entries.at(-1).isIntersecting) draw(plot);
    else if (!document.body.classList.contains("printing")) Plotly.purge(plot);
  };
  new IntersectionObserver(update, { rootMargin: "1200px" }).observe(plot.parentElement);
  // The observer first speaks after a frame, which is too late for a tool that takes a picture of the page.
  if (plot.getBoundingClientRect().top < window.innerHeight) draw(plot);
}

// A chart keeps the width at which it was drawn, and the paper would cut off what a wide window showed.
function redraw(printing) {
  document.body.classList.toggle("printing", printing);
  plots.forEach((plot) => Plotly.purge(plot));
  plots.forEach(draw);
}
window.addEventListener("beforeprint", () => redraw(true));
window.addEventListener("afterprint", () => redraw(false));
