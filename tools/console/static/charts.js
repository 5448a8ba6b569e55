// A point's period: its time picker, what is missing from it, its charts and its events.

import { ask } from "./api.js";
import { $, attribute, clone, list, text } from "./dom.js";
import { showEvents } from "./journal.js";
import { around, makePicker } from "./period.js";
import { brief, moment, offset_min } from "./time.js";
import { address, amount, count, percent, plural } from "./words.js";

const REFRESH_MS = [2000, 60000]; // the longer the period, the less there is to see move
const HOLES_LISTED = 5;

let plotly = null;
let drawing = false;
let due_ms = 0;
let opened = null; // the point and its period
let shown = {};

const go = (period) => (location.hash = address(opened, period));
const showPicker = makePicker($("point-period"), { shown: () => shown, onchange: go });

export function openCharts(point, period) {
  if (!point || address(point) !== (opened && address(opened))) {
    for (const chart of $("charts").querySelectorAll(".chart")) window.Plotly?.purge(chart);
    for (const id of ["charts", "events", "holes", "period-note", "worst"]) $(id).replaceChildren();
  }
  [opened, due_ms] = [point && { ...point, period }, 0];
  if (!point) return;
  showPicker(period);
  $("charts").classList.add("loading");
}

export async function showCharts() {
  if (drawing || performance.now() < due_ms) return;
  const own = opened;
  const { site, point, period } = own;
  const span_ms = period.span_ms ?? period.until_ms - period.since_ms;
  const query = { site, point, span_ms, offset_min: offset_min(period.until_ms ?? shown.until_ms ?? Date.now()) };
  if ("until_ms" in period) query.until_ms = period.until_ms;
  const began_ms = performance.now();
  let wait_ms = REFRESH_MS[0];
  drawing = true;
  try {
    plotly ??= loadScript("plotly.min.js");
    const [view] = await Promise.all([ask("charts", query, { timeout_ms: 30000 }), plotly]);
    if (own !== opened) return;
    showFacts((shown = view));
    const drawn = [];
    const fill = (element, chart) => drawn.push(fillChart(element, chart, query));
    list($("charts"), view.charts, () => clone("chart"), fill);
    $("charts").classList.remove("loading");
    for (const draw of drawn) {
      await new Promise(setTimeout); // one chart at a time, so that the figures and buttons stay prompt
      if (own !== opened) return;
      await draw();
    }
    if (!view.problem) wait_ms = Math.min(Math.max(wait_ms, span_ms / 1800), REFRESH_MS[1]);
  } catch (error) {
    text($("charts-note"), `The charts are not being updated. ${error.message}`);
  } finally {
    drawing = false;
    if (own === opened) due_ms = performance.now() + Math.max(wait_ms, performance.now() - began_ms);
  }
}

function showFacts(view) {
  const missing = view.missing ? `, ${view.maybe_more_missing ? "at least " : ""}${count(view.missing)} missing` : "";
  const ends = view.until_ms == null ? "" : `${moment(view.since_ms)} to ${brief(view.until_ms, view.since_ms)} · `;
  const thinned = view.thinned ? " · The charts keep each extreme; zoom in for more" : "";
  text($("period-note"), `${ends}${view.records ? plural(view.records, "record") : "No records"}${missing}${thinned}`);
  text($("charts-note"), view.problem ?? "");
  const worst = [
    view.highest && [`Highest loadability ${percent(view.highest.loadability.value)}`, view.highest.time],
    view.lowest && [`Lowest voltage ${amount(view.lowest.v_kv, "kV")}`, view.lowest.time],
  ];
  list($("worst"), worst.filter(Boolean), () => document.createElement("a"), (link, [what, time]) => {
    text(link, `${what}, at ${brief(time)}`);
    attribute(link, "href", address(opened, around(time)));
  });
  const holes = view.holes.slice(-HOLES_LISTED);
  const remarks = [
    ...holes.map(describeHole),
    view.hole_count > holes.length && `And ${plural(view.hole_count - holes.length, "earlier hole")}.`,
    ...view.restarts_ms.slice(-HOLES_LISTED).map((time) => `seq began again at ${moment(time)}: the gateway has a new store.`),
  ];
  list($("holes"), remarks.filter(Boolean), () => document.createElement("li"), text);
  showEvents($("events"), view.events);
  attribute($("all-events"), "href", `#journal?${new URLSearchParams({ site: opened.site, point: opened.point })}`);
  text($("no-events"), view.more_events ? "These are the newest." : view.events.length ? "" : "None in this period.");
}

function describeHole({ after_ms, before_ms, first_seq, last_seq, by_exception }) {
  const seqs = first_seq === last_seq ? `seq ${last_seq}` : `seq ${first_seq} to ${last_seq}`;
  const what = by_exception ? `seq ${last_seq}, and any reported since ${first_seq - 1}` : seqs;
  return `Missing between ${moment(after_ms)} and ${brief(before_ms, after_ms)}: ${what}.`;
}

function fillChart(element, chart, query) {
  const [caption, plot] = element.children;
  const { layout } = chart.figure;
  attribute(element, "class", chart.wide ? "panel" : "panel half");
  text(caption.children[0], chart.title);
  text(caption.children[1], chart.note);
  attribute(plot, "aria-label", chart.title);
  plot.style.height = `${chart.height_px}px`;
  layout.uirevision = `${chart.title} ${JSON.stringify(query)}`; // which keeps the viewer's zoom
  if (matchMedia("(pointer: coarse)").matches) layout.dragmode = false; // a finger scrolls the page
  return async () => {
    await Plotly.react(plot, chart.figure);
    plot.removeAllListeners("plotly_relayout");
    if (layout.xaxis?.type === "date") plot.on("plotly_relayout", (change) => zoom(change, query.offset_min));
  };
}

// Zooming in on time chooses that period, so that every chart follows and has all of its records.
function zoom(change, offset) {
  const [since_ms, until_ms] = [0, 1].map((end) => {
    const [day, time = "00:00"] = String(change[`xaxis.range[${end}]`]).split(" ");
    return Date.parse(`${day}T${time.length === 2 ? `${time}:00` : time}Z`) - 60000 * offset;
  });
  if (since_ms < until_ms) go({ since_ms, until_ms });
}

function loadScript(src) {
  return new Promise((onload, reject) => {
    const onerror = () => {
      plotly = null;
      reject(new Error("Their library did not load."));
    };
    document.head.append(Object.assign(document.createElement("script"), { src, onload, onerror }));
  });
}
