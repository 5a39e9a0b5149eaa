// The replay tab: a past run under a time slider.

import { $, duration, fill, setText } from "./dom.js";
import { showAlerts, showFigures } from "./figures.js";
import { act, call, state } from "./connection.js";
import { robotColour } from "./overlay.js";
import { show } from "./viewport.js";

const slider = $("#time"), NOTHING = { at: -1, robots: {}, ages: {} };
let frame = NOTHING, run = null, isAsking = false, playing = null;

export async function enter() {
  const { result = [] } = state.fleet ? await call("items") : {};
  const missions = result.filter(({ kind }) => kind === "mission");
  fill($("#missions"), missions.length ? missions : [null], (item) =>
    item ? new Option(`${item.name}: ${new Date(1000 * item.saved_at).toLocaleString()}, ${duration(item.size)}`, item.name) : new Option("no mission is stored", ""));
}

export function render() {
  if (state.run !== run) {
    [run, frame] = [state.run, NOTHING];
    Object.assign(slider, { max: run?.duration ?? 0, value: Math.min(2, run?.duration ?? 0) });
    slider.disabled = $("#play").disabled = !run;
  }
  if (run && frame.at !== slider.valueAsNumber) ask();
  const at = Math.max(0, frame.at), names = run?.robots ?? [];
  const graph = run && at < run.last_edit ? run.graphs.findLast(([since]) => since <= at)[1] : state["replay.graph"];
  const robots = Object.entries(frame.robots).map(([name, robot]) => ({ ...robot, name, colour: robotColour(names.indexOf(name)) }));
  const tool = { hint: frame.deaf ? "The monitor was not listening at this time." : "" };
  show(state["replay.scene"], { graph, ages: frame.ages, robots }, tool, "Open a mission, or start the console with --replay.");
  setText($("#about-run"), run ? `${run.title}: ${run.subtitle}.` : "");
  setText($("#clock"), `${duration(at)} of ${duration(run?.duration ?? 0)}`);
  setText($("#core-state"), "");
  $("footer").classList.remove("stale");
  showFigures(run?.figures ?? {}, [run?.figures.collisions ?? "–", "collisions"], run?.series ?? [], at);
  const raised = (run?.alerts ?? []).filter((alert) => alert.raised_at <= at).slice(-24).reverse();
  showAlerts(raised.map((alert) => ({ ...alert, cleared_at: alert.cleared_at <= at ? alert.cleared_at : null })), duration);
}

async function ask() {
  if (isAsking) return;
  isAsking = true;
  const { result } = await call("frame", { at: slider.valueAsNumber });
  isAsking = false;
  frame = result ?? frame;
  if (result && location.hash === "#replay") render();
}

function setPlaying(isOn) {
  clearInterval(playing);
  let then = performance.now(), at = slider.valueAsNumber >= slider.max - 0.1 ? 0 : slider.valueAsNumber;
  playing = isOn && setInterval(() => {
    const now = performance.now();
    [at, then] = [at + ($("#speed").value * (now - then)) / 1000, now];
    slider.value = at;
    if (at >= slider.max || location.hash !== "#replay") setPlaying(false);
    else render();
  }, 50);
  setText($("#play"), isOn ? "Pause" : "Play");
}

slider.oninput = () => {
  setPlaying(Boolean(playing));
  render();
};
$("#play").onclick = () => setPlaying(!playing);
$("#open-run").onclick = ({ target }) => $("#missions").value && act("load", { kind: "mission", name: $("#missions").value }, target);
