// How numbers and states read.

export const NONE = "–";

const THREE_DIGITS = new Intl.NumberFormat("en", { minimumSignificantDigits: 3, maximumSignificantDigits: 3 });
const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const SMALLER = { kV: "V", kA: "A", MW: "kW", Mvar: "kvar", MVA: "kVA" };
const TITLES = { area_instability: "Area unstable", area_sinking: "Area sinking" };
const DOUBTS = {
  no_broker: "No broker",
  no_gateway: "Out of touch",
  no_data: "No data",
  stale: "Stale",
  no_estimate: "No estimate",
  off_clock: "Clock or replay",
};

export const GATEWAYS = {
  online: "Online",
  degraded: "Degraded",
  offline: "Offline",
  silent: "Silent",
  unknown: "Unknown",
};

export const count = (number) => WHOLE.format(number);
export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const percent = (share) => (share == null ? NONE : `${Math.round(100 * share)} %`);
export const spaced = (name) => name.replaceAll("_", " ");
export const phrase = (name) => name.charAt(0).toUpperCase() + spaced(name.slice(1));
export const title = (name) => TITLES[name] ?? phrase(name);
export const place = ({ site, point }) => [site, point].filter(Boolean).join(" / ");

export function address({ site, point }, period) {
  return `#${encodeURIComponent(site)}/${encodeURIComponent(point)}${period ? `?${new URLSearchParams(period)}` : ""}`;
}

// A 230 V socket reads in V and kW.
export function amount(value, unit) {
  if (value == null) return NONE;
  if (value && Math.abs(value) < 1 && unit in SMALLER) return amount(1000 * value, SMALLER[unit]);
  return `${(Math.abs(value) >= 100 ? WHOLE : THREE_DIGITS).format(value)} ${unit}`.trim();
}

export function duration(seconds) {
  if (seconds == null) return NONE;
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${count(Math.floor(seconds / size))} ${unit}`;
}

// Whether the numbers are the last known, rather than what the gateway is working out now.
export const outdated = (row) => row.doubt !== null && row.doubt !== "off_clock" && row.doubt !== "no_estimate";

export const collapsing = (row) => row.alarm === "voltage_instability";

// A row's level, its state in a word, and a remark. An alarm comes first, but never hides a doubt.
export function state(row) {
  const doubt = DOUBTS[row.doubt];
  if (collapsing(row)) return ["critical", "Collapsing", doubt ?? "Voltage instability"];
  const sinking = row.doubt === "no_estimate" && row.reason === "voltage_sinking";
  const remarkOf = (usual) => (sinking ? "Sinking" : row.network_changed ? "Network changed" : (doubt ?? usual));
  if (row.alarm === "low_voltage") return ["warning", "Low voltage", remarkOf(`Now ${amount(row.v_kv, "kV")}`)];
  if (row.severity === "critical" || row.severity === "warning") {
    return [row.severity, phrase(row.severity), remarkOf(row.low_voltage ? "Low voltage" : "")];
  }
  if (sinking) return ["warning", "Sinking", "Unexplained fall"];
  if (row.network_changed) {
    const before = row.trend.findLast((value) => value != null);
    return ["changed", "Network changed", before == null ? "No estimate yet" : `Was at ${before} %`];
  }
  if (!doubt) return row.severity ? ["notice", phrase(row.alarm), ""] : ["normal", "No alarm", ""];
  let remark = "";
  if (row.alarm && !(row.alarm === "no_estimate" && row.doubt === "no_estimate")) remark = phrase(row.alarm);
  else if (row.doubt === "no_estimate") remark = phrase(row.reason ?? "");
  else if (row.doubt === "off_clock") remark = `${duration(Math.abs(row.skew_s))} ${row.skew_s > 0 ? "behind" : "ahead"}`;
  else if (row.loadability != null) remark = "Last known value";
  return ["unknown", doubt, remark];
}
