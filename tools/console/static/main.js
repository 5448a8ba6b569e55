// Polls the console for the page in view, and says so loudly when it gets no answer.

import { Refused, ask, token } from "./api.js";
import { $, text } from "./dom.js";
import { showFleet } from "./fleet.js";
import { openPoint, showNoPoint, showPoint } from "./point.js";
import { clock, count, duration, plural } from "./words.js";

const POLL_MS = 500;
const LOST_MS = 4000;

let point = null; // the one in view, or else it is the fleet
let summary = null;
let heard_ms = Date.now(); // not performance.now(), which may stand still while a laptop sleeps
let round = 0;

function route() {
  point = null;
  try {
    const [site, name] = location.hash.slice(1).split("/").map(decodeURIComponent);
    if (name) point = { site, point: name };
  } catch {
    // A mangled address shows the fleet.
  }
  openPoint(point);
  showPage(null); // what a page last showed is out of date by now
  poll(++round);
}

function showPage(id) {
  for (const page of ["fleet-page", "point-page", "sign-in"]) $(page).hidden = page !== id;
}

async function poll(own) {
  const began_ms = performance.now();
  try {
    const view = await (point ? ask("point", point) : ask("fleet"));
    if (own !== round) return;
    showPage(point ? "point-page" : "fleet-page");
    (point ? showPoint : showFleet)(view);
    document.title = `${point ? `${point.site} / ${point.point}` : "Fleet"} · nosepoint`;
    [summary, heard_ms] = [view.summary, Date.now()];
  } catch (error) {
    if (own !== round) return;
    if (error instanceof Refused && error.status === 401) return askForToken();
    if (error instanceof Refused && error.status === 404 && point) {
      showPage("point-page");
      showNoPoint(error.message);
      [summary, heard_ms] = [null, Date.now()];
    }
  }
  showLink();
  setTimeout(() => own === round && poll(own), Math.max(100, POLL_MS - (performance.now() - began_ms)));
}

function askForToken() {
  summary = null;
  showPage("sign-in");
  $("refused").hidden = !token.get();
  $("token").focus();
  showLink();
}

function showLink() {
  const silent_ms = Math.abs(Date.now() - heard_ms);
  const lost = silent_ms > LOST_MS && $("sign-in").hidden;
  let warning = "";
  if (lost) warning = `No answer from the console for ${duration(silent_ms / 1000)}. Nothing on this page is current.`;
  else if (summary?.broker_problem) warning = `No broker, so nothing on this page is current: ${summary.broker_problem}`;
  else if (summary?.over_limit) warning = "The fleet exceeds the console's limits, so some points or alarms are not shown.";
  document.body.classList.toggle("lost", lost);
  $("banner").hidden = !warning;
  text($("banner"), warning);
  text($("link"), lost ? "Disconnected" : !summary ? "" : summary.broker_problem ? "No broker" : "Connected");
  text($("clock"), summary ? `${clock(summary.time)} UTC` : "");
  text($("counts"), summary ? counts(summary) : "");
}

function counts({ received, malformed, last_malformed, over_limit }) {
  const beyond = over_limit ? `, ${count(over_limit)} beyond the limits` : "";
  const last = last_malformed ? ` The last one skipped was ${last_malformed}` : "";
  return `${plural(received, "message")} received, ${count(malformed)} malformed and skipped${beyond}.${last}`;
}

$("sign-in").onsubmit = (event) => {
  event.preventDefault();
  token.set($("token").value.trim());
  $("token").value = "";
  heard_ms = Date.now();
  route();
};
addEventListener("hashchange", route);
// A hidden tab's timers are slowed, so it must not show what it had as current on coming back.
document.addEventListener("visibilitychange", () => {
  showLink();
  if (!document.hidden && $("sign-in").hidden) poll(++round);
});
setInterval(showLink, POLL_MS);
route();
