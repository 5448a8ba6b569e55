// The fleet's page. Only the rows near the screen are drawn, so its cost does not grow with the fleet.

import { showAlarms } from "./alarms.js";
import { isAlarmOf, showAreas } from "./areas.js";
import { $, attribute, clone, facts, list, text } from "./dom.js";
import { GATEWAYS, NONE, address, amount, collapsing, count, duration, outdated, percent, phrase, place, plural, state } from "./words.js";

const SPARE_ROWS = 20; // on either side of the screen
const ALARMS_SHOWN = 50;
const FILTERS = { all: () => true, alarm: (row) => row.alarm, doubt: (row) => row.doubt };

let newest = null;
let shown = [];

$("search").oninput = $("show").onchange = () => newest && showFleet(newest);
addEventListener("scroll", fillVisibleRows, { passive: true });
addEventListener("resize", fillVisibleRows);

export function showFleet(view) {
  newest = view;
  const words = $("search").value.toLowerCase().split(/[\s/]+/);
  const found = (row) => words.every((word) => `${row.site} ${row.point ?? ""}`.toLowerCase().includes(word));
  shown = view.rows.filter(FILTERS[$("show").value]).filter(found);
  showAreas(view);
  facts($("fleet-facts"), summarise(view));
  showAlarmPanel(view, found);
  fillVisibleRows();
  const nothing = view.rows.length ? "No point matches." : "No gateway has been heard yet. Check --broker and --prefix.";
  text($("no-rows"), shown.length ? "" : nothing);
}

function showAlarmPanel(view, found) {
  // An area's banner stands for its own alarm, and for its members' messages.
  const listed = view.alarms.filter((alarm) => !view.areas.some((area) => isAlarmOf(area, alarm)));
  const alarms = listed.filter(found).slice(0, ALARMS_SHOWN);
  const more = view.alarm_count - (view.alarms.length - listed.length) - alarms.length;
  showAlarms($("fleet-alarms"), alarms, new Set(view.areas.flat().map(place)));
  text($("alarm-count"), view.unacknowledged ? `${count(view.unacknowledged)} to acknowledge` : "");
  const none = view.rows.length && !view.rows.some(outdated) ? "No alarms." : "None from the points that are heard.";
  text($("no-alarms"), more ? `${count(more)} more: search, or open a point.` : alarms.length ? "" : none);
}

function summarise({ rows }) {
  const number = (test) => rows.filter(test).length;
  const [critical, warning] = ["critical", "warning"].map((level) => number((row) => row.severity === level));
  const [alarmed, doubted] = [number(FILTERS.alarm), number(FILTERS.doubt)];
  const sites = new Map(rows.map((row) => [row.site, row.gateway]));
  const gateways = (name) => [...sites.values()].filter((gateway) => gateway === name).length;
  const [degraded, online] = [gateways("degraded"), gateways("online") + gateways("degraded")];
  const top = rows.reduce((best, row) => ((row.loadability ?? -1) > (best?.loadability ?? -1) ? row : best), null);
  const level = top && top.alarm !== "low_voltage" && state(top)[0];
  return [
    [
      "Highest loadability",
      percent(top?.loadability),
      top ? `${top.site} / ${top.point}${outdated(top) ? ", last known" : ""}` : "No estimate yet",
      ["critical", "warning", "unknown"].includes(level) && level,
    ],
    [
      "Points in alarm",
      count(alarmed),
      breakdown({ critical, warning, other: alarmed - critical - warning }) ||
        (doubted || !rows.length ? "as far as is known" : ""),
      critical ? "critical" : warning ? "warning" : alarmed && "notice",
    ],
    ["No live value", count(doubted), `of ${plural(rows.length, "point")}`, doubted && "unknown"],
    [
      "Gateways online",
      `${count(online)} of ${count(sites.size)}`,
      breakdown({ "out of touch": sites.size - online, degraded }),
      (online < sites.size || degraded) && "unknown",
    ],
  ];
}

function breakdown(numbers) {
  return Object.entries(numbers).flatMap(([what, number]) => (number ? `${count(number)} ${what}` : [])).join(", ");
}

// The rows are of one height, so padding can stand in for those that are far from the screen.
function fillVisibleRows() {
  if ($("fleet-page").hidden) return;
  const rows = $("rows");
  const height = parseFloat(getComputedStyle(rows).getPropertyValue("--row-height"));
  rows.style.height = `${shown.length * height}px`;
  const first = Math.max(0, Math.floor(-rows.getBoundingClientRect().top / height) - SPARE_ROWS);
  const end = first + Math.ceil(innerHeight / height) + 2 * SPARE_ROWS;
  rows.style.paddingTop = `${Math.min(first, shown.length) * height}px`;
  list(rows, shown.slice(first, end), () => clone("row"), fillRow);
}

function fillRow(element, row) {
  const [name, load, trend, voltage, power, margin, quality, age, gateway, status] = element.children;
  const [level, word, remark] = state(row);
  const link = name.firstElementChild;
  const looks = [collapsing(row) && "collapsing", outdated(row) && "outdated", row.alarm === "low_voltage" && "undervoltage"];
  attribute(element, "class", ["row", level, ...looks.filter(Boolean)].join(" "));
  attribute(link, "href", row.point === null ? null : address(row));
  attribute(link, "title", `${row.site} / ${row.point ?? NONE}`);
  text(link.children[0], row.site);
  text(link.children[1], row.point ?? "No point is known");
  text(load.children[0], percent(row.loadability));
  const [bar, ...ticks] = load.children[1].children;
  load.children[1].hidden = row.loadability == null; // an empty bar would read as no load
  bar.style.width = `${100 * Math.min(row.loadability ?? 0, 1)}%`;
  ticks.forEach((tick, index) => (tick.style.left = `${100 * Math.min(row.levels[index] ?? 1, 1)}%`));
  attribute(trend.querySelector("path"), "d", trendPath(row.trend));
  text(voltage, amount(row.v_kv, "kV"));
  voltage.classList.toggle("low", row.low_voltage);
  text(power, amount(row.p_mw, "MW"));
  text(margin, amount(row.margin_mva, "MVA"));
  text(quality, row.quality && !outdated(row) && !collapsing(row) ? phrase(row.quality) : NONE);
  text(age, duration(row.age_s));
  text(gateway, GATEWAYS[row.gateway]);
  gateway.classList.toggle("amiss", row.gateway !== "online");
  attribute(status.children[0], "class", `mark ${level}`);
  text(status.children[0], word);
  text(status.children[1], remark);
}

// On a fixed scale from 0 to 100 %, so that noise does not look like a trend. A gap stays a gap.
function trendPath(percents) {
  const at = (value, index) => `${3 * index} ${(27 - 0.26 * Math.min(value, 100)).toFixed(1)}`;
  const step = (value, index) => (percents[index - 1] == null ? `M${at(value, index)}h0` : `L${at(value, index)}`);
  return percents.map((value, index) => (value == null ? "" : step(value, index))).join("");
}
