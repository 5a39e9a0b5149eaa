// This module switches between the page's tabs, and handles the orders that are always in view.

/** @import { Verb } from "./messages.js" */

import { find, findAll, setText } from "./dom.js";
import { act, confirmed, connect, emergencyStop, isOnline, state } from "./connection.js";
import * as live from "./live.js";
import * as plan from "./plan.js";
import * as replay from "./replay.js";
import * as supervision from "./supervision.js";
import { useTool } from "./viewport.js";

/** @type {Record<string, { render(): void, enter?(): Promise<void> }>} */
const TABS = { "#live": live, "#plan": plan, "#replay": replay };
let shownTab = "";

function render() {
  const role = state.user?.role, isAllowed = location.hash !== "#plan" || role === "admin";
  const hash = location.hash in TABS && isAllowed ? location.hash : "#live";
  document.body.classList.toggle("offline", !isOnline());
  find("#offline").hidden = isOnline();
  if (state.second === undefined) return; // The server has not sent its state yet.
  if (hash !== shownTab) {
    shownTab = hash;
    for (const link of findAll("nav a", HTMLAnchorElement)) link.classList.toggle("current", link.hash === hash);
    for (const part of findAll("[data-tabs]", HTMLElement)) part.hidden = !part.dataset.tabs?.includes(hash.slice(1));
    useTool(null);
    TABS[hash].enter?.();
  }
  setText(find("#fleet-name"), state.fleet ?? "");
  document.body.dataset.role = role;
  find("#logout").hidden = !state.user?.name;
  setText(find("#logout span"), state.user?.name ?? "");
  find("#mission").hidden = find("#estop").hidden = !state.fleet;
  find("#release").hidden = !live.robots().some((robot) => robot.state === "emergency-stop");
  TABS[hash].render();
  if (hash === "#live") supervision.render();
}

for (const button of findAll("#mission button", HTMLButtonElement)) {
  const verb = /** @type {Verb} */ (button.dataset.verb);
  button.onclick = () => act("order", { verb }, button);
}
find("#estop").onclick = emergencyStop;
find("#release").onclick = async () => {
  if (await confirmed("Release the emergency stop? A running mission carries on at once.")) act("order", { verb: "release" });
};
addEventListener("hashchange", render);
setInterval(render, 500);
connect(render);
