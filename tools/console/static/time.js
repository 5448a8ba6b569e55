// Times are shown in the browser's zone, or in UTC if the viewer has chosen that.

const KEY = "nosepoint-utc";
const two = (number) => String(number).padStart(2, "0");

export const inUtc = () => localStorage.getItem(KEY) === "yes";
export const toggleUtc = () => localStorage.setItem(KEY, inUtc() ? "no" : "yes");

// Each of these takes a record's time, or milliseconds since 1970.
export const offset_min = (time) => (inUtc() ? 0 : -Math.round(new Date(time).getTimezoneOffset()));

export function zone(time) {
  const minutes = offset_min(time);
  const size = `${two(Math.floor(Math.abs(minutes) / 60))}:${two(Math.abs(minutes) % 60)}`;
  return minutes ? `UTC${minutes > 0 ? "+" : "−"}${size}` : "UTC";
}

// As a datetime-local input holds it.
export function wallClock(time) {
  const shifted = new Date(new Date(time).getTime() + 60000 * offset_min(time));
  return isNaN(shifted) ? String(time) : shifted.toISOString().slice(0, -5);
}

export const fromWallClock = (value) => Date.parse(inUtc() ? `${value}Z` : value);
export const clock = (time) => wallClock(time).slice(-8);
export const moment = (time) => wallClock(time).replace("T", " ");

// Without the date, if that is the other time's.
export function brief(time, other = Date.now()) {
  return wallClock(time).slice(0, 10) === wallClock(other).slice(0, 10) ? clock(time) : moment(time);
}
