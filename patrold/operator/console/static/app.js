// The page: its tabs, and the orders that are always in view.

import { $, $$, setText } from "./dom.js";
import { act, connect, isOnline, state } from "./connection.js";
import * as live from "./live.js";
import * as plan from "./plan.js";
import * as replay from "./replay.js";
import { use } from "./viewport.js";

const TABS = { "#live": live, "#plan": plan, "#replay": replay };
let shown = null;

function render() {
  const hash = location.hash in TABS ? location.hash : "#live";
  document.body.classList.toggle("offline", !isOnline());
  $("#offline").hidden = isOnline();
  if (!("second" in state)) return;
  if (hash !== shown) {
    shown = hash;
    for (const link of $$("nav a")) link.classList.toggle("current", link.hash === hash);
    for (const part of $$("[data-tabs]")) part.hidden = !part.dataset.tabs.includes(hash.slice(1));
    use(null);
    TABS[hash].enter?.();
  }
  setText($("#fleet-name"), state.fleet ?? "");
  $("#mission").hidden = $("#estop").hidden = !state.fleet;
  $("#release").hidden = !live.robots().some((robot) => robot.state === "emergency-stop");
  TABS[hash].render();
}

for (const button of $$("#mission button")) button.onclick = () => act("order", { verb: button.dataset.verb }, button);
$("#estop").onclick = () => act("order", { verb: "estop" });
$("#release").onclick = () =>
  confirm("Release the emergency stop? A running mission carries on at once.") && act("order", { verb: "release" });
addEventListener("hashchange", render);
setInterval(render, 500);
connect(render);
