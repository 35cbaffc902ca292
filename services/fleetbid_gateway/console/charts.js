// Charts, drawn by Plotly, which is loaded when the first one is needed. No user's text goes into them.

import { dayName, dayOf, now, quarterHours, time } from "./format.js";
import { h } from "./parts.js";

export const COLOURS = {
  "day-ahead": "#2f7ed8", intraday: "#8b5cf6", fcr: "#0d9488", afrr: "#e8910c", mfrr: "#db5a8b", otc: "#65a30d", cost: "#8a97a8",
};

let loading;
const plotly = () =>
  (loading ??= new Promise((onload, onerror) => document.head.append(h("script", { src: "vendor/plotly.js", onload, onerror }))));

export const style = (name) => getComputedStyle(document.documentElement).getPropertyValue(name).trim();

function chart(traces, { unit, height = 250, xaxis, shapes = [], bargap = 0.15 }) {
  const element = h(".chart", { style: `height: ${height}px` });
  const layout = {
    height,
    shapes,
    margin: { l: 58, r: 12, t: 30, b: 28 },
    font: { family: style("font-family"), size: 12, color: style("--muted") },
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    barmode: "relative",
    bargap,
    hovermode: "x unified",
    hoverlabel: { bgcolor: style("--card"), bordercolor: style("--line"), font: { color: style("--text") } },
    showlegend: true,
    legend: { orientation: "h", traceorder: "normal", x: 0, y: 1, yanchor: "bottom" },
    xaxis: { type: "category", showgrid: false, fixedrange: true, ...xaxis },
    yaxis: {
      title: { text: unit }, rangemode: "tozero", fixedrange: true, hoverformat: ",.2f", ticksuffix: " ", exponentformat: "none", separatethousands: true,
      gridcolor: style("--line"), zerolinecolor: style("--muted"),
    },
  };
  element.draw = async () => {
    await plotly();
    if (element.isConnected) await Plotly.newPlot(element, traces, layout, { displayModeBar: false, responsive: true });
  };
  return element;
}

export const drawCharts = (parent) => Promise.all([...parent.querySelectorAll(".chart")].map((one) => one.draw()));
export const dropCharts = (parent) => parent.querySelectorAll(".js-plotly-plot").forEach((one) => Plotly.purge(one));

/** One value for each of the day's quarter hours, from the last row whose period covers it. */
export function byQuarterHour(day, rows, value) {
  const spans = rows.map((row) => [Date.parse(row.period.start), Date.parse(row.period.end), row]);
  return quarterHours(day).map((at) => {
    const span = spans.findLast(([start, end]) => start <= at && at < end);
    return span ? value(span[2]) : null;
  });
}

export function dayChart(day, traces, options) {
  const starts = quarterHours(day);
  const x = starts.map(time);
  const present = (now() - starts[0]) / 900_000 - 0.5;
  const line = { color: style("--muted"), width: 1, dash: "dot" };
  return chart(traces.map((trace) => ({ x, ...trace })), {
    xaxis: { tickvals: x.filter((label) => /^(00|04|08|12|16|20):00$/.test(label)), range: [-0.5, x.length - 0.5] },
    shapes: dayOf(now()) === day ? [{ type: "line", x0: present, x1: present, yref: "paper", y0: 0, y1: 1, line }] : [],
    ...options,
  });
}

/** It leaves room for ten days, so that one day is not a bar as wide as the page. */
export function daysChart(days, traces, options) {
  const every = Math.ceil(days.length / 10);
  const ticks = days.filter((_, n) => n % every === 0);
  const xaxis = { tickvals: ticks, ticktext: ticks.map(dayName), range: [-0.5, Math.max(days.length, 10) - 0.5] };
  return chart(traces.map((trace) => ({ x: days, ...trace })), { xaxis, ...options });
}

export const bars = (name, y, color) => ({ type: "bar", name, y, marker: { color } });
export const steps = (name, y, color, line = {}) => ({ mode: "lines", name, y, line: { color, width: 1.8, shape: "hvh", ...line } });

export const band = (name, low, high, fillcolor) => [
  { ...steps(`${name}, low`, low, fillcolor, { width: 0 }), showlegend: false },
  { ...steps(name, high, fillcolor, { width: 0 }), fill: "tonexty", fillcolor },
];
