// A point's page: its present figures and alarms.

import { showAlarms } from "./alarms.js";
import { showCharts } from "./charts.js";
import { $, attribute, facts, list, text } from "./dom.js";
import { brief } from "./time.js";
import * as words from "./words.js";

const { amount, duration, percent, phrase } = words;

export function showPoint(point, view) {
  const { row, record } = view;
  text($("point-name"), words.place(point));
  $("point-state").hidden = $("point-body").hidden = !row;
  showCharts();
  if (!row) return text($("point-note"), "The console does not hear this point now.");
  const [level, word, remark] = words.state(row);
  attribute($("point-state"), "class", `badge ${level}`);
  text($("point-state"), remark ? `${word} · ${remark}` : word);
  const notes = [
    `Gateway: ${words.GATEWAYS[row.gateway].toLowerCase()}`,
    record ? `Measured ${brief(record.time)}` : "No record yet",
    record && `Age: ${row.age_s == null ? "unknown" : duration(row.age_s)}`,
  ];
  text($("point-note"), notes.filter(Boolean).join(" · "));
  list($("problems"), view.problems, () => document.createElement("li"), text);
  const collapse = `Voltage collapse under way${words.outdated(row) ? ", as last known" : ""}`;
  text($("point-collapse"), words.collapsing(row) ? collapse : "");
  $("point-facts").classList.toggle("outdated", words.outdated(row));
  facts($("point-facts"), record ? figures(record, row, level) : []);
  text($("relief"), record && !words.outdated(row) && !words.collapsing(row) ? relief(record.advice) : "");
  showAlarms($("point-alarms"), view.alarms);
}

function figures({ loadability, thevenin, advice, v_kv, p_mw, q_mvar }, row, level) {
  const outdated = words.outdated(row);
  const quality = ({ quality, reason }) =>
    outdated ? "Last known" : phrase(quality) + (reason ? `: ${words.spaced(reason)}` : "");
  const range = loadability.low == null ? "" : `, ${percent(loadability.low)} to ${percent(loadability.high)}`;
  const marked = (level === "critical" || level === "warning") && row.alarm !== "low_voltage" && level;
  const left = outdated || advice.time_to_limit_s == null ? "" : `, ${duration(advice.time_to_limit_s)} to go`;
  const given = (value, note) => (value == null ? "" : note);
  const nose = given(loadability.s_max_mva, `of ${amount(loadability.s_max_mva, "MVA")}${left}`);
  const unstable = !outdated && loadability.reason === "voltage_instability"; // "Good" would be misread here
  const toLow_mw = advice.margin_to_low_voltage_mw;
  const toLow = given(toLow_mw, `${amount(toLow_mw, "MW")} to the low-voltage alarm`);
  const unmeasured = given(v_kv, p_mw == null ? "P and Q are not measured" : "Q is not measured");
  const strength = given(thevenin.s_sc_mva, amount(thevenin.s_sc_mva, "MVA"));
  return [
    ["Loadability", percent(loadability.value), unstable ? "Voltage instability" : quality(loadability) + range, marked],
    ["Margin", amount(loadability.margin_mva, "MVA"), [nose, toLow].filter(Boolean).join("; ")],
    ["Voltage", amount(v_kv, "kV"), given(advice.nose_kv, `${amount(advice.nose_kv, "kV")} at the nose`), row.low_voltage && "warning"],
    ["Load", amount(p_mw, "MW"), q_mvar == null ? unmeasured : amount(q_mvar, "Mvar")],
    ["Thévenin impedance", amount(thevenin.z_ohm, "Ω"), quality(thevenin)],
    ["Fault level", amount(thevenin.fault_ka, "kA"), thevenin.reason === "corridor" ? "None on a corridor" : strength],
  ];
}

function relief({ shed_mw, curtail_mw, inject_mvar, v_after_inject_kv }) {
  const giving = v_after_inject_kv ? ` (giving ${amount(v_after_inject_kv, "kV")})` : "";
  const remedies = [
    shed_mw && `shed ${amount(shed_mw, "MW")}`,
    curtail_mw && `curtail ${amount(curtail_mw, "MW")}`,
    inject_mvar && `inject ${amount(inject_mvar, "Mvar")}${giving}`,
  ].filter(Boolean);
  return remedies.length ? `The least that gets back to the warning level now: ${remedies.join(", or ")}.` : "";
}
