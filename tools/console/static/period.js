// The time picker. A period is { span_ms } up to now, or { since_ms, until_ms }, or {} for all time.

import { clone } from "./dom.js";
import { fromWallClock, wallClock } from "./time.js";

const HOUR_MS = 3600000;
const LATEST_MS = 2 ** 47;

export const USUAL = { span_ms: HOUR_MS };

export function around(time) {
  const middle_ms = new Date(time).getTime();
  return { since_ms: middle_ms - HOUR_MS / 6, until_ms: middle_ms + HOUR_MS / 6 };
}

export function periodIn(query, otherwise) {
  const [span_ms, since_ms, until_ms] = ["span_ms", "since_ms", "until_ms"].map((key) => parseInt(query.get(key)));
  if (-LATEST_MS < since_ms && since_ms < until_ms && until_ms < LATEST_MS) return { since_ms, until_ms };
  return 0 < span_ms && span_ms < LATEST_MS ? { span_ms } : otherwise;
}

// `shown` gives the ends of what is on the page now, from which a period of one's own starts.
export function makePicker(parent, { allTime, shown, onchange }) {
  const form = parent.appendChild(clone("picker"));
  const { span, since, until } = form.elements;
  const own = form.querySelector(".own");
  if (!allTime) span.querySelector("[value=all]").remove();

  function offerOwn({ since_ms, until_ms }) {
    own.hidden = false;
    since.value = wallClock(since_ms ?? Date.now() - HOUR_MS);
    until.value = wallClock(until_ms ?? Date.now());
  }

  span.onchange = () => {
    if (span.value === "own") offerOwn(shown());
    else onchange(span.value === "all" ? {} : { span_ms: Number(span.value) });
  };
  form.oninput = () => until.setCustomValidity("");
  form.onsubmit = (event) => {
    event.preventDefault();
    const [since_ms, until_ms] = [since, until].map((input) => fromWallClock(input.value));
    if (since_ms < until_ms) return onchange({ since_ms, until_ms: until_ms + 999 });
    until.setCustomValidity("The end must be after the beginning.");
    until.reportValidity();
  };

  return function show(period) {
    own.hidden = true;
    span.value = period.span_ms ?? ("since_ms" in period ? "own" : "all");
    if (span.value === "own") offerOwn(period);
  };
}
