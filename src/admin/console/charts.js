import { byId, element, redraw, setText } from "./dom.js";
import { count, duration } from "./format.js";

/** In seconds. The charts of a server that has just started cover no more than this. */
const SHORTEST_WINDOW = 60;

const mean = (key) => (second) => (second.jobs === 0 ? 0 : second[key] / second.jobs);

/** `floor` is the least that a chart's scale reaches, so that noise stays low. */
const CHARTS = [
  {
    title: "Requests a second",
    format: count,
    floor: 5,
    series: [
      { tone: "accent", of: (second) => second.requests },
      { tone: "bad", label: "5xx", of: (second) => second.errors },
    ],
  },
  {
    title: "Latency, p99",
    format: duration,
    floor: 1,
    series: [
      { tone: "violet", of: (second) => second.p99 },
      { tone: "accent", label: "p50", of: (second) => second.p50 },
    ],
  },
  {
    title: "Waiting for a thread",
    format: count,
    floor: 5,
    series: [{ tone: "warm", of: (second) => second.queued }],
  },
  {
    title: "Mean time in a thread",
    format: duration,
    floor: 1,
    series: [
      { tone: "good", of: mean("runMs") },
      { tone: "warm", label: "queue", of: mean("waitMs") },
    ],
  },
  {
    title: "Event loop lag",
    format: duration,
    floor: 20,
    series: [{ tone: "violet", of: (second) => second.lagMs }],
  },
];

function svg(tag, attributes) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return node;
}

/** The next of 1, 2, 5, 10, 20 and so on. */
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return [1, 2, 5, 10].find((step) => step * power >= value) * power;
}

let history = [];
/** How many seconds back the pointer is, in whichever chart. */
let pointedAt = 0;

function createChart({ title, format, floor, series }) {
  const values = series.map(({ tone, label }) => element("span", label ? `aside ${tone}` : "value"));
  const paths = series.map(({ tone }) => [
    svg("path", { class: `area ${tone}` }),
    svg("path", { class: `line ${tone}` }),
  ]);
  const cursor = svg("path", { class: "cursor" });
  const plot = svg("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": "true" });
  plot.append(svg("path", { class: "grid", d: "M0 0H100M0 50H100M0 100H100" }), ...paths.flat(), cursor);
  const [when, scale] = [element("span"), element("span")];
  plot.addEventListener("pointermove", ({ clientX }) => {
    const { right, width } = plot.getBoundingClientRect();
    point(Math.round(Math.min(1, Math.max(0, (right - clientX) / width)) * (history.length - 1)));
  });
  plot.addEventListener("pointerleave", () => point(0));
  const caption = element("figcaption", "", element("h2", "", title), element("div", "", ...values));
  byId("charts").append(element("figure", "card", caption, plot, element("div", "axis", when, scale)));

  return () => {
    const last = history.length - 1;
    const xOf = (index) => ((index / last) * 100).toFixed(2);
    const top = roundUp(Math.max(floor, ...series.flatMap(({ of }) => history.map(of))));
    for (const [index, { of, label }] of series.entries()) {
      const points = history.map((second, at) => `${xOf(at)} ${(100 - (of(second) / top) * 100).toFixed(1)}`);
      const shown = index === 0 || history.some(of);
      paths[index][0].setAttribute("d", shown ? `M0 100L${points.join("L")}V100Z` : "");
      paths[index][1].setAttribute("d", shown ? `M${points.join("L")}` : "");
      const value = format(of(history[last - pointedAt]));
      setText(values[index], label ? `${label} ${value}` : value);
    }
    cursor.setAttribute("d", pointedAt === 0 ? "" : `M${xOf(last - pointedAt)} 0V100`);
    const time = new Date(history[last - pointedAt].time * 1000).toLocaleTimeString();
    setText(when, pointedAt === 0 ? `last ${history.length} s` : `at ${time}`);
    setText(scale, `0 to ${format(top)}`);
  };
}

const charts = CHARTS.map(createChart);

function point(secondsBack) {
  pointedAt = secondsBack;
  for (const draw of charts) draw();
}

const lastMinute = element("p", "counters last-minute");
byId("charts").after(lastMinute);

export function showCharts(state) {
  redraw(lastMinute, state.latency, (latency) => [
    element("span", "quiet", "Latency in the last minute"),
    ...Object.entries(latency).map(([name, ms]) =>
      element("span", "", `${name} `, element("b", "", duration(ms))),
    ),
  ]);
  history = state.history.slice(-Math.max(SHORTEST_WINDOW, Math.ceil(state.uptime)));
  point(Math.min(pointedAt, history.length - 1));
}
