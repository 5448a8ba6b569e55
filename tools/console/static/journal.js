// The journal's page, and the list of events that a point's page shares with it.

import { Refused, ask, fetchFrom } from "./api.js";
import { $, attribute, clone, list, text } from "./dom.js";
import { around, makePicker } from "./period.js";
import { brief, moment, zone } from "./time.js";
import { address, count, place, plural, title } from "./words.js";

const REFRESH_MS = 2000;
const TYPING_MS = 250;
const PAGE = 100;
const MOST = 2000;
const DONE = {
  acknowledge: "acknowledged",
  shelve: "shelved",
  unshelve: "unshelved",
  expire: "no longer shelved",
};

let only = {};
let period = {};
let most = PAGE;
let due_ms = 0;
let round = 0;

const showPeriod = makePicker($("journal-period"), {
  allTime: true,
  shown: ends,
  onchange(chosen) {
    showPeriod((period = chosen));
    search();
  },
});
$("journal-search").oninput = () => search(TYPING_MS);
$("journal-type").onchange = () => search();
$("journal-more").onclick = () => search(0, Math.min(MOST, 2 * most));
$("journal-csv").onclick = download;

export function openJournal(query) {
  only = query.has("point") ? { site: query.get("site") ?? "", point: query.get("point") } : {};
  $("journal-only").hidden = !only.point;
  text($("journal-only").firstElementChild, place(only));
  $("journal").replaceChildren();
  showPeriod(period);
  search();
}

export function showJournal() {
  if (performance.now() >= due_ms) load();
}

function search(delay_ms = 0, size = PAGE) {
  const own = ++round;
  [most, due_ms] = [size, Infinity];
  setTimeout(() => own === round && load(), delay_ms);
}

function ends() {
  return period.span_ms ? { since_ms: Date.now() - period.span_ms } : period;
}

function selection() {
  const type = $("journal-type").value;
  return { ...only, ...ends(), ...(type && { type }), words: $("journal-search").value };
}

async function load() {
  const [own, began_ms] = [++round, performance.now()];
  due_ms = Infinity;
  const answer = await ask("journal", { ...selection(), most }, { timeout_ms: 30000 }).catch((error) => ({ error }));
  if (own !== round) return;
  due_ms = performance.now() + Math.max(REFRESH_MS, 4 * (performance.now() - began_ms));
  text($("journal-problem"), answer.error ? failure(answer.error) : "");
  if (answer.error) return;
  const { events, more } = answer;
  showEvents($("journal"), events);
  $("journal-more").hidden = !more || most === MOST;
  const listed = more ? `The newest ${count(events.length)}. The CSV has them all.` : `${plural(events.length, "event")}.`;
  text($("journal-note"), events.length ? `${listed} Times are ${zone(Date.now())} today.` : "Nothing matches.");
}

async function download() {
  $("journal-csv").disabled = true;
  try {
    const file = await (await fetchFrom("journal.csv", selection(), { timeout_ms: 600000 })).blob();
    const link = Object.assign(document.createElement("a"), { download: "nosepoint-journal.csv" });
    link.href = URL.createObjectURL(file);
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60000);
  } catch (error) {
    text($("journal-problem"), `No CSV was saved. ${failure(error)}`);
    due_ms = performance.now() + 5 * REFRESH_MS;
  }
  $("journal-csv").disabled = false;
}

const failure = (error) => (error instanceof Refused ? error.message : "The console did not answer.");

export function showEvents(parent, events) {
  list(parent, events, () => clone("event"), (element, event) => {
    const [time, where, what, detail] = element.children;
    const change = event.type === "alarm" ? (event.active ? "raised" : "cleared") : (DONE[event.action] ?? event.action);
    const action = [
      event.by && `By ${event.by}`,
      event.shelved_until && `until ${brief(event.shelved_until, event.time)}`,
    ];
    text(time, moment(event.time));
    attribute(time, "title", event.time);
    text(where, place(event) || "Console");
    attribute(where, "href", event.point ? address(event, around(event.time)) : null);
    text(what, [title(event.name), change].filter(Boolean).join(" "));
    attribute(what, "class", `mark ${event.severity ?? "normal"}`);
    const told = [event.message || action.filter(Boolean).join(", "), event.comment && `“${event.comment}”`];
    text(detail, told.filter(Boolean).join(": "));
  });
}
