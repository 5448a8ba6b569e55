// Sounds each new alarm once, and goes on while a warning or worse waits to be acknowledged.

import { $, attribute, text } from "./dom.js";

const KEY = "nosepoint-muted";
const REPEAT_MS = 10000;
const TONES_HZ = { critical: [880, 660, 880, 660, 880], warning: [660, 520], notice: [520] };
const TONE_S = 0.16;

const audio = new AudioContext();
const muted = () => localStorage.getItem(KEY) === "yes";
let heard = new Set();
let sounded_ms = 0;
let wasBlind = false;
let wasBlocked = false;

// A browser keeps a page silent until somebody has touched it.
for (const gesture of ["pointerdown", "keydown"]) {
  addEventListener(gesture, () => {
    wasBlocked = audio.state !== "running";
    audio.resume();
  });
}
audio.onstatechange = showButton;
$("sound").onclick = () => {
  localStorage.setItem(KEY, muted() || wasBlocked ? "no" : "yes");
  showButton();
  play("notice");
};
showButton();

// `blind` is whether the page has lost the console or the broker, so that no alarm could reach it.
export function sound(summary, blind) {
  const isNew = summary?.audible.some((raise) => !heard.has(raise));
  const again = summary?.insisting && !blind && Math.abs(Date.now() - sounded_ms) >= REPEAT_MS;
  if (isNew || again) play(summary.loudest);
  else if (blind && !wasBlind) play("warning");
  if (summary) heard = new Set(summary.audible);
  wasBlind = blind;
  showButton();
}

function play(severity) {
  if (muted() || audio.state !== "running") return;
  sounded_ms = Date.now();
  TONES_HZ[severity].forEach((frequency, index) => {
    const start_s = audio.currentTime + 1.25 * TONE_S * index;
    const tone = new OscillatorNode(audio, { type: "triangle", frequency });
    const volume = new GainNode(audio, { gain: 0 });
    volume.gain.setTargetAtTime(0.35, start_s, 0.005);
    volume.gain.setTargetAtTime(0, start_s + TONE_S - 0.03, 0.008);
    tone.connect(volume).connect(audio.destination);
    tone.start(start_s);
    tone.stop(start_s + TONE_S);
  });
}

function showButton() {
  const state = muted() ? "Muted" : audio.state === "running" ? "Sound on" : "Enable sound";
  text($("sound"), state);
  attribute($("sound"), "class", state === "Sound on" ? "" : "off");
}
