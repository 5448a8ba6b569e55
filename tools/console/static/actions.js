// Acknowledging and shelving. Each action carries a name: that of the proxy's login, or else a typed one.

import { Refused, ask } from "./api.js";
import { $, list, text } from "./dom.js";
import { place, title } from "./words.js";

const KEY = "nosepoint-name";
const SHELVINGS_S = [900, 3600, 4 * 3600, 8 * 3600, 86400, 7 * 86400];
const USUAL_SHELVING_S = 3600;
const UNITS = [[86400, "day"], [3600, "hour"], [60, "minute"], [1, "second"]];

let loggedIn = null;
// For this tab alone, so that the next shift does not act under the last one's name for good.
const typed = () => sessionStorage.getItem(KEY) ?? "";

export async function learnUser() {
  loggedIn = (await ask("user")).name;
  showUser();
}

function showUser() {
  text($("user"), loggedIn ?? (typed() || "Your name"));
  $("user").disabled = loggedIn !== null;
}

$("user").onclick = () => inquire({ heading: "Who is on duty?", verb: "Save" });
$("action-cancel").onclick = () => $("action").close("");

// Resolves to the dialog's fields, or to null if it is cancelled.
function inquire({ heading, about = "", verb, longest_s }) {
  const { name, duration, reason } = $("action-form").elements;
  const shelving = longest_s !== undefined;
  text($("action-heading"), heading);
  text($("action-about"), about);
  text($("action-submit"), verb);
  $("action-name").hidden = name.disabled = loggedIn !== null;
  $("action-shelving").hidden = $("action-shelving").disabled = !shelving;
  name.value = typed();
  if (shelving) {
    const choices_s = [...SHELVINGS_S.filter((seconds) => seconds < longest_s), longest_s];
    list(duration, choices_s, () => document.createElement("option"), (option, seconds) => {
      option.value = seconds;
      text(option, inWords(seconds));
    });
    duration.value = Math.min(USUAL_SHELVING_S, longest_s);
    reason.value = "";
  }
  $("action").returnValue = "";
  $("action").showModal();
  (shelving ? reason : name).focus();
  return new Promise((resolve) => {
    $("action").onclose = () => {
      if (!$("action").returnValue) return resolve(null);
      if (!name.disabled) sessionStorage.setItem(KEY, name.value.trim());
      showUser();
      resolve(shelving ? { duration_s: Number(duration.value), comment: reason.value.trim() } : {});
    };
  });
}

function inWords(seconds) {
  const [size, unit] = UNITS.find(([size]) => seconds % size === 0) ?? UNITS.at(-1);
  return `${seconds / size} ${unit}${seconds === size ? "" : "s"}`;
}

// The list changes only when the new state is published, so it never shows what did not happen.
export async function act(action, alarms, button, outcome) {
  const [first] = alarms;
  const about = alarms.length === 1 ? [title(first.name), place(first)].filter(Boolean).join(" at ") : "";
  let fields = {};
  if (action === "shelve") {
    const longest_s = first.max_shelve_s ?? USUAL_SHELVING_S;
    fields = await inquire({ heading: "Shelve this alarm", about, verb: "Shelve", longest_s });
  } else if (loggedIn === null && !typed()) {
    fields = await inquire({ heading: "Who is on duty?", about, verb: title(action) });
  }
  if (!fields) return;
  button.disabled = true;
  text(outcome, "Waiting for the gateway…");
  const failures = new Map(); // by site, since a gateway that has not answered once is not worth waiting for again
  for (const alarm of alarms) {
    if (failures.has(alarm.site)) continue;
    const body = { action, point: alarm.point || "-", alarm: alarm.name, raised_time: alarm.raised_time, ...fields };
    if (typed()) body.by = typed();
    try {
      await ask(alarm.point ? "command" : "own-command", { site: alarm.site }, { body, timeout_ms: 15000 });
    } catch (error) {
      failures.set(alarm.site, error instanceof Refused ? error.message : "The console did not answer. Try again.");
    }
  }
  text(outcome, [...failures].map(([site, why]) => (about ? why : `${site}: ${why}`)).join(" "));
  button.disabled = false;
}
