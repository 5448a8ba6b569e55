// An alarm list. Each alarm keeps its own element, so a click that began on one cannot end on another.

import { act } from "./actions.js";
import { attribute, clone, text } from "./dom.js";
import { brief } from "./time.js";
import { address, amount, place, title } from "./words.js";

const identity = (alarm) => JSON.stringify([alarm.site, alarm.point, alarm.name, alarm.raised_time]);

// At the `quiet` places, all but notices leave out their messages.
export function showAlarms(parent, alarms, quiet = new Set()) {
  const wanted = new Set(alarms.map(identity));
  const kept = new Map();
  for (const element of [...parent.children]) {
    if (wanted.has(identity(element.alarm))) kept.set(identity(element.alarm), element);
    else element.remove();
  }
  let next = parent.firstElementChild;
  for (const alarm of alarms) {
    const element = kept.get(identity(alarm)) ?? make();
    fill(element, alarm);
    element.querySelector(".message").hidden = quiet.has(place(alarm)) && alarm.severity !== "notice";
    if (element === next) next = next.nextElementSibling;
    else parent.insertBefore(element, next);
  }
}

function make() {
  const element = clone("alarm");
  for (const button of element.querySelectorAll("button")) {
    button.onclick = () => act(button.dataset.action, [element.alarm], button, element.lastElementChild);
  }
  return element;
}

function fill(element, alarm) {
  const [heading, link, note, present, message, commandsOff, actions] = element.children;
  const [acknowledge, shelve, unshelve] = actions.children;
  const level = alarm.active && !alarm.shelved ? alarm.severity : "normal";
  element.alarm = alarm;
  attribute(element, "class", alarm.acknowledged ? level : `${level} new`);
  attribute(heading, "class", `mark ${level}`);
  text(heading, title(alarm.name));
  text(link, place(alarm));
  attribute(link, "href", alarm.point ? address(alarm) : null);
  text(present, alarm.v_kv == null ? "" : `Now ${amount(alarm.v_kv, "kV")}`);
  text(message, alarm.message); // its numbers are those of that moment
  const remarks = [
    alarm.raised_time && `Raised ${brief(alarm.raised_time)}`,
    !alarm.active && "Cleared",
    alarm.shelved ? `Shelved${alarm.shelved_until ? ` until ${brief(alarm.shelved_until)}` : ""}` : alarm.acknowledged && "Acknowledged",
    !alarm.current && "Last known state: the gateway is out of touch",
  ];
  text(note, remarks.filter(Boolean).join(" · "));
  commandsOff.hidden = !alarm.commands_off;
  actions.hidden = !alarm.commandable;
  acknowledge.hidden = alarm.acknowledged;
  shelve.hidden = alarm.shelved || !alarm.active;
  unshelve.hidden = !alarm.shelved;
}
