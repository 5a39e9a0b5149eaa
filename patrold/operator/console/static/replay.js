// The replay tab shows a past run at the time that a slider chooses.

/** @import { Frame, Run, StoredItem } from "./messages.js" */

import { fill, find, findAs, formatDuration, setText } from "./dom.js";
import { showAlerts, showFigures } from "./figures.js";
import { act, call, state } from "./connection.js";
import { robotColour } from "./overlay.js";
import { show } from "./viewport.js";

/** @type {Frame} */
const NO_FRAME = { at: -1, robots: {}, ages: {}, deaf: false };

const slider = findAs("#time", HTMLInputElement), playButton = findAs("#play", HTMLButtonElement);
const missionList = findAs("#missions", HTMLSelectElement), speedList = findAs("#speed", HTMLSelectElement);
let frame = NO_FRAME, isFetching = false;
/** @type {Run | null | undefined} */
let run = null;
/** @type {number | undefined} */
let playTimer;

export async function enter() {
  const { result = [] } = state.fleet ? await call("items", {}) : {};
  const missions = result.filter(({ kind }) => kind === "mission");
  fill(missionList, missions.length ? missions : [null], (mission) =>
    mission ? new Option(describe(mission), mission.name) : new Option("no mission is stored", ""));
}

/** @param {StoredItem} mission */
function describe(mission) {
  return `${mission.name}: ${new Date(1000 * mission.saved_at).toLocaleString()}, ${formatDuration(mission.size)}`;
}

export function render() {
  if (state.run !== run) {
    [run, frame] = [state.run, NO_FRAME];
    slider.max = String(run?.duration ?? 0);
    slider.value = String(Math.min(2, run?.duration ?? 0));
    slider.disabled = playButton.disabled = !run;
  }
  if (run && frame.at !== slider.valueAsNumber) fetchFrame();
  const at = Math.max(0, frame.at), names = run?.robots ?? [];
  const robots = Object.entries(frame.robots).map(([name, robot]) =>
    ({ ...robot, name, colour: robotColour(names.indexOf(name)) }));
  const tool = { hint: frame.deaf ? "The monitor was not listening at this time." : "" };
  const emptyText = "Open a mission, or start the console with --replay.";
  show(state["replay.scene"], { graph: graphAt(at), ages: frame.ages, robots }, tool, emptyText);
  setText(find("#about-run"), run ? `${run.title}: ${run.subtitle}.` : "");
  setText(find("#clock"), `${formatDuration(at)} of ${formatDuration(run?.duration ?? 0)}`);
  setText(find("#core-state"), "");
  find("footer").classList.remove("stale");
  showFigures(run?.figures ?? {}, [String(run?.figures.collisions ?? "–"), "collisions"], run?.series ?? [], at);
  const raised = (run?.alerts ?? []).filter((alert) => alert.raised_at <= at).slice(-24).reverse();
  // An alert that was cleared later in the run is still active at this time.
  const alerts = raised.map((alert) => ((alert.cleared_at ?? Infinity) <= at ? alert : { ...alert, cleared_at: null }));
  showAlerts(alerts, formatDuration);
}

/**
 * Return the graph that was in force at a time.
 * The first recorded graph also stands for the time before it, because the start of a record may have been lost.
 * @param {number} at
 */
function graphAt(at) {
  const earlier = run && at < run.last_edit ? run.graphs : [];
  return (earlier.findLast(([since]) => since <= at) ?? earlier.at(0))?.[1] ?? state["replay.graph"];
}

/** Fetch the frame at the slider's time. Only one call is out at a time, so that fast dragging builds up no queue. */
async function fetchFrame() {
  if (isFetching) return;
  isFetching = true;
  const { result } = await call("frame", { at: slider.valueAsNumber });
  isFetching = false;
  frame = result ?? frame;
  if (result && location.hash === "#replay") render();
}

/** @param {boolean} isOn */
function setPlaying(isOn) {
  clearInterval(playTimer);
  let lastTick = performance.now(), at = slider.valueAsNumber >= Number(slider.max) - 0.1 ? 0 : slider.valueAsNumber;
  const tick = () => {
    const now = performance.now();
    at += (Number(speedList.value) * (now - lastTick)) / 1000;
    lastTick = now;
    slider.value = String(at);
    if (at >= Number(slider.max) || location.hash !== "#replay") setPlaying(false);
    else render();
  };
  playTimer = isOn ? setInterval(tick, 50) : undefined;
  setText(playButton, isOn ? "Pause" : "Play");
}

slider.oninput = () => {
  setPlaying(Boolean(playTimer)); // If the run is playing, it goes on from the new time.
  render();
};
playButton.onclick = () => setPlaying(!playTimer);
find("#open-run").onclick = () => {
  if (missionList.value) act("load", { kind: "mission", name: missionList.value }, find("#open-run"));
};
