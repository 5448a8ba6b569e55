// Polls the console for the page in view, and says so loudly when it gets no answer.

import { learnUser } from "./actions.js";
import { Refused, ask, token } from "./api.js";
import { openCharts } from "./charts.js";
import { $, attribute, list, text } from "./dom.js";
import { showFleet } from "./fleet.js";
import { openJournal, showJournal } from "./journal.js";
import { USUAL, periodIn } from "./period.js";
import { showPoint } from "./point.js";
import { sound } from "./sound.js";
import { clock, moment, toggleUtc, zone } from "./time.js";
import { count, duration, place, plural } from "./words.js";

const LOST_MS = 4000;
const FLEET = { id: "fleet-page", name: "Fleet", path: "fleet", show: showFleet };
const JOURNAL = { id: "journal-page", name: "Journal", path: "summary", show: showJournal };

let page = FLEET;
let summary = null;
let heard_ms = Date.now(); // not performance.now(), which may stand still while a laptop sleeps
let asking = null; // the page that an answer is awaited for
let knowsUser = false;

function route() {
  const [path, search] = location.hash.slice(1).split("?");
  const [query, point, before] = [new URLSearchParams(search), pointIn(path), page];
  page = path === "journal" ? JOURNAL : FLEET;
  if (point) page = { id: "point-page", name: place(point), path: "point", point, show: (view) => showPoint(point, view) };
  if (page === JOURNAL) openJournal(query);
  openCharts(point, periodIn(query, USUAL));
  if (page.name !== before.name) {
    showPage(null); // what a page last showed is out of date by now
    scrollTo(0, 0);
  }
  attribute($("to-fleet"), "aria-current", page === FLEET ? "page" : null);
  attribute($("to-journal"), "aria-current", page === JOURNAL ? "page" : null);
  poll();
}

function pointIn(path) {
  try {
    const [site, point] = path.split("/").map(decodeURIComponent);
    return point ? { site, point } : null;
  } catch {
    return null; // a mangled address shows the fleet
  }
}

function showPage(id) {
  for (const each of ["fleet-page", "point-page", "journal-page", "sign-in"]) $(each).hidden = each !== id;
}

async function poll() {
  const own = page;
  if (asking === own) return;
  asking = own;
  try {
    const view = await ask(own.path, own.point);
    if (!knowsUser) await learnUser();
    knowsUser = true;
    if (own !== page) return;
    showPage(own.id);
    own.show(view);
    [summary, heard_ms] = [view.summary, Date.now()];
  } catch (error) {
    if (error instanceof Refused && error.status === 401) askForToken();
  } finally {
    if (asking === own) asking = null;
  }
  showLink();
}

function askForToken() {
  summary = null;
  showPage("sign-in");
  $("refused").hidden = !token.get();
  $("token").focus();
}

function showLink() {
  const silent_ms = Math.abs(Date.now() - heard_ms);
  const lost = silent_ms > LOST_MS && $("sign-in").hidden;
  let warning = "";
  if (lost) warning = `No answer from the console for ${duration(silent_ms / 1000)}. Nothing on this page is current.`;
  else if (summary?.broker_problem) warning = `No broker, so nothing on this page is current: ${summary.broker_problem}`;
  else if (summary?.over_limit) warning = "The fleet exceeds the console's limits, so some points or alarms are not shown.";
  const link = lost ? "Disconnected" : !summary ? "" : summary.broker_problem ? "No broker" : "Connected";
  const blind = Boolean(link) && link !== "Connected";
  document.body.classList.toggle("lost", lost);
  $("banner").hidden = !warning;
  text($("banner"), warning);
  list($("troubles"), summary?.problems ?? [], () => document.createElement("li"), text);
  text($("link"), link);
  text($("clock").children[0], summary ? clock(summary.time) : "");
  text($("clock").children[1], summary ? zone(summary.time) : "");
  text($("counts"), summary ? `${counts(summary)} ${historyFacts(summary.history)}` : "");
  text($("waiting"), summary?.unacknowledged ? count(summary.unacknowledged) : "");
  const alarms = summary?.alarms ? `(${count(summary.alarms)}) ` : "";
  const news = blind ? link : summary?.unacknowledged && `${count(summary.unacknowledged)} new`;
  const title = alarms + [news, page.name, "nosepoint"].filter(Boolean).join(" · ");
  if (document.title !== title) document.title = title;
  sound(summary, blind);
}

function counts({ received, malformed, last_malformed, over_limit }) {
  const beyond = over_limit ? `, ${count(over_limit)} beyond the limits` : "";
  const last = last_malformed ? ` The last one skipped was ${last_malformed}.` : "";
  return `${plural(received, "message")} received, ${count(malformed)} malformed and skipped${beyond}.${last}`;
}

function historyFacts(history) {
  if (!history) return "";
  const { used_mb, max_mb, retention_days, since, at_cap } = history;
  const size = `${count(used_mb)}${max_mb ? ` of ${count(max_mb)}` : ""} MB`;
  const kept = at_cap ? "It is at its cap, so the oldest records make way" : `Records are kept for ${retention_days} days`;
  return `History: ${size}${since ? `, with records since ${moment(since)}` : ""}. ${kept}; the journal is never trimmed.`;
}

$("sign-in").onsubmit = (event) => {
  event.preventDefault();
  token.set($("token").value.trim());
  $("token").value = "";
  heard_ms = Date.now();
  showPage(null);
  route();
};
$("clock").onclick = () => {
  toggleUtc();
  route();
};
addEventListener("hashchange", route);
// A tab that has slept must not show what it had as current on coming back.
document.addEventListener("visibilitychange", tick);
new Worker("ticker.js").onmessage = tick;
route();

function tick() {
  showLink();
  if ($("sign-in").hidden) poll();
}
