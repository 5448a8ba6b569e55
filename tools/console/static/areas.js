// The banners that no search or filter hides: each area that is giving way, and any collapse outside one.

import { act } from "./actions.js";
import { $, attribute, clone, list, text } from "./dom.js";
import { brief } from "./time.js";
import { address, collapsing, count, duration, outdated, place, plural } from "./words.js";

const COLLAPSES_NAMED = 5;
const MEMBERS_NAMED = 24;
const ADVICE = {
  unstable: "Block the tap changers, switch in reactive reserves, and shed load in this area.",
  sinking: "Look at the area's tap changers, reactive reserves and outages.",
};

// Whether it is the console's own alarm of these members' area.
export const isAlarmOf = (members, alarm) => alarm.members.some((name) => members.some((each) => place(each) === name));

export function showAreas({ areas, rows, alarms }) {
  const members = new Set(areas.flat().map(place));
  showCollapses(rows.filter((row) => collapsing(row) && !members.has(place(row))));
  list($("areas"), areas, make, (element, area) => fill(element, area, rows, alarms));
}

function showCollapses(rows) {
  const names = rows.slice(0, COLLAPSES_NAMED).map((row) => `${place(row)}${outdated(row) ? " (last known)" : ""}`);
  const more = rows.length > names.length ? ` and ${count(rows.length - names.length)} more` : "";
  text($("fleet-collapse"), rows.length ? `Voltage collapse under way at ${names.join(", ")}${more}` : "");
}

function make() {
  const element = clone("area");
  const button = element.querySelector("button");
  button.onclick = () => act("acknowledge", element.waiting, button, element.querySelector(".outcome"));
  return element;
}

function fill(element, area, rows, alarms) {
  const [heading, note, advice, button, members] = element.children;
  const [first] = area;
  const places = new Set(area.map(place));
  const unstable = area.filter((member) => member.unstable).length;
  const lastKnown = new Set(rows.filter((row) => places.has(place(row)) && outdated(row)).map(place));
  const states = [`${count(unstable)} unstable`, unstable < area.length && `${count(area.length - unstable)} sinking`];
  const what = unstable ? "Voltage collapse under way in an area of" : "The voltage is sinking in an area of";
  attribute(element, "class", `area ${unstable ? "unstable" : "warning"}`);
  text(heading, `${what} ${plural(area.length, "point")}`);
  const notes = [
    `First: ${place(first)}, at ${brief(first.since)}`,
    unstable && states.filter(Boolean).join(", "),
    area.length > MEMBERS_NAMED && `the first ${MEMBERS_NAMED} are named`,
  ];
  text(advice, ADVICE[unstable ? "unstable" : "sinking"]);
  text(note, notes.filter(Boolean).join(" · "));
  list(members, area.slice(0, MEMBERS_NAMED), () => clone("member"), (item, member) => {
    const link = item.firstElementChild;
    const when = member === first ? "first" : `+${duration(Math.round(member.after_s))}`;
    attribute(item, "class", member.unstable ? "unstable" : "");
    attribute(link, "href", address(member));
    text(link.children[0], place(member));
    const state = `${member.unstable ? "unstable" : "sinking"}${lastKnown.has(place(member)) ? ", last known" : ""}`;
    text(link.children[1], `${when} · ${state}`);
  });
  const ofArea = (alarm) => places.has(place(alarm)) || isAlarmOf(area, alarm);
  element.waiting = alarms.filter((alarm) => ofArea(alarm) && alarm.commandable && !alarm.acknowledged);
  button.hidden = !element.waiting.length;
  text(button, `Acknowledge ${plural(element.waiting.length, "alarm")}`);
}
