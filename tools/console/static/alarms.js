// An alarm list. Each alarm keeps its own element, so a click that began on one cannot end on another.

import { Refused, ask } from "./api.js";
import { attribute, clone, text } from "./dom.js";
import { address, duration, moment, phrase } from "./words.js";

const SHELVE_S = 3600;

const identity = (alarm) => JSON.stringify([alarm.site, alarm.point, alarm.name, alarm.raised_time]);
const shelving_s = (alarm) => Math.min(SHELVE_S, alarm.max_shelve_s ?? SHELVE_S);

export function showAlarms(parent, alarms) {
  const wanted = new Set(alarms.map(identity));
  const kept = new Map();
  for (const element of [...parent.children]) {
    if (wanted.has(identity(element.alarm))) kept.set(identity(element.alarm), element);
    else element.remove();
  }
  let place = parent.firstElementChild;
  for (const alarm of alarms) {
    const element = kept.get(identity(alarm)) ?? make();
    fill(element, alarm);
    if (element === place) place = place.nextElementSibling;
    else parent.insertBefore(element, place);
  }
}

function make() {
  const element = clone("alarm");
  for (const button of element.querySelectorAll("button")) button.onclick = () => act(element, button);
  return element;
}

function fill(element, alarm) {
  const [title, link, note, message, actions] = element.children;
  const [acknowledge, shelve, unshelve] = actions.children;
  const level = alarm.active && !alarm.shelved ? alarm.severity : "normal";
  element.alarm = alarm;
  attribute(element, "class", alarm.acknowledged ? level : `${level} new`);
  attribute(title, "class", `mark ${level}`);
  text(title, phrase(alarm.name));
  text(link, `${alarm.site} / ${alarm.point}`);
  attribute(link, "href", address(alarm));
  text(message, alarm.message); // its numbers are those of that moment
  const remarks = [
    alarm.raised_time && `Raised ${moment(alarm.raised_time)}`,
    !alarm.active && "Cleared",
    alarm.shelved ? `Shelved until ${moment(alarm.shelved_until ?? "")}` : alarm.acknowledged && "Acknowledged",
    !alarm.current && "Last known state: the gateway is out of touch",
  ];
  text(note, remarks.filter(Boolean).join(" · "));
  text(shelve, `Shelve for ${duration(shelving_s(alarm))}`);
  actions.hidden = !alarm.commandable;
  acknowledge.hidden = alarm.acknowledged;
  shelve.hidden = alarm.shelved || !alarm.active;
  unshelve.hidden = !alarm.shelved;
}

// The list changes only when the gateway publishes the new state, so it never shows what did not happen.
async function act(element, button) {
  const { alarm, lastElementChild: outcome } = element;
  const body = { action: button.dataset.action, point: alarm.point, alarm: alarm.name, raised_time: alarm.raised_time };
  if (body.action === "shelve") body.duration_s = shelving_s(alarm);
  button.disabled = true;
  text(outcome, "Waiting for the gateway…");
  try {
    await ask("command", { site: alarm.site }, { body, timeout_ms: 15000 });
    text(outcome, "");
  } catch (error) {
    text(outcome, error instanceof Refused ? error.message : "The console did not answer. Try again.");
  }
  button.disabled = false;
}
