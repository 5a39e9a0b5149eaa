// The live tab: the fleet's panel, and orders.

import { $, $$, duration, make, setText, swatch, toast } from "./dom.js";
import { showAlerts, showFigures } from "./figures.js";
import { act, state } from "./connection.js";
import { robotColour } from "./overlay.js";
import { camera, show, use } from "./viewport.js";

const cards = new Map();
let chosen = null;

export function robots() {
  const keys = Object.keys(state).filter((key) => key.startsWith("robot.") && state[key]).sort();
  return keys.map((key, index) => ({ ...state[key], name: key.slice(6), colour: robotColour(index) }));
}

export function render() {
  const team = robots(), { overview, order, core } = state;
  const marked = { graph: state["live.graph"], ages: state.ages, blocked: state.blocked, robots: team, chosen };
  const isHeard = team.some((robot) => robot.state !== "silent");
  const empty = !state.fleet ? "This console has no fleet." : isHeard ? "The robots have no site yet, or it is still on its way here." : "No robot answers.";
  show(state["live.scene"], isHeard ? marked : { ...marked, ages: {} }, {}, empty);
  for (const robot of team) showCard(robot, order);
  for (const [name, card] of cards) if (!team.some((robot) => robot.name === name)) cards.delete(name) && card.remove();
  const answers = Object.values(order?.robots ?? {});
  setText($("#last-order"), order ? `${order.verb}: ${answers.filter((a) => a.acknowledged).length} of ${answers.length} acknowledged` : "");

  const lasted = overview?.mission ? [duration(overview.now - overview.started_at), `mission ${overview.mission}`] : ["–", "no mission"];
  showFigures(overview?.figures ?? {}, lasted, overview?.series ?? []);
  $("footer").classList.toggle("stale", !core);
  setText($("#core-state"), core ? "" : "no core answers: nothing is recorded");
  const told = team.flatMap(({ name, alerts }) => (alerts ?? []).map((text) => ({ subject: name, text, cleared_at: null })));
  showAlerts(core ? overview.alerts : told, (time) => (time ? new Date(1000 * time).toLocaleTimeString() : ""));
}

function showCard(robot, order) {
  const card = cards.get(robot.name) ?? newCard(robot), answer = order?.robots[robot.name];
  const isMoving = ["patrolling", "going"].includes(robot.state), isSilent = robot.state === "silent";
  const texts = {
    state: (robot.state === "patrolling" && robot.activity) || robot.state,
    battery: robot.battery === null ? "" : `${Math.round(100 * robot.battery)} %`,
    link: robot.link_age === null ? "" : `link ${robot.link_age < 60 ? `${robot.link_age.toFixed(1)} s` : duration(robot.link_age)}`,
    detail: [robot.goal && !isSilent && `to ${robot.goal}`, robot.reason.replace(/; `patrolctl.*/, "")].filter(Boolean).join(" · "),
    answer: answer ? `${order.verb}: ${answer.problem === "no answer" ? "not acknowledged" : answer.problem || "acknowledged"}` : "",
  };
  for (const [part, text] of Object.entries(texts)) setText($(`.${part}`, card), text);
  $("i", card).style.background = robot.colour;
  $(".state", card).classList.toggle("moving", isMoving);
  $(".state", card).classList.toggle("bad", robot.state === "emergency-stop");
  $(".battery", card).classList.toggle("bad", Boolean(robot.alerts?.includes("low battery")));
  $(".answer", card).classList.toggle("bad", Boolean(answer?.problem));
  card.classList.toggle("stale", isSilent && !answer?.problem);
  card.classList.toggle("chosen", robot.name === chosen);
}

function newCard({ name }) {
  const head = make("div", "", swatch(""), make("b", "", name), ...["state", "battery", "link"].map((part) => make("span", part)));
  const card = make("div", "robot", head, make("small", "detail"), make("small", "answer"));
  Object.assign(card, { tabIndex: 0, onkeydown: ({ key }) => key === "Enter" && card.click() });
  card.onclick = () => {
    chosen = chosen === name ? null : name;
    use(null);
    card.after($("#for-one"));
    $("#for-one").hidden = !chosen;
    render();
  };
  cards.set(name, card);
  $("#robots").append(card);
  return card;
}

function send(places) {
  use(null);
  if (places.length) act("send", { robot: chosen, places });
}

for (const button of $$("#for-one [data-verb]")) {
  button.onclick = () => act("order", { verb: button.dataset.verb, robots: [chosen] }, button);
}
for (const button of $$("[data-keep]")) {
  button.onclick = () => act("save_from", { robot: chosen, kind: button.dataset.keep, name: $("#keep-as").value || chosen }, button);
}
$("#goto").onclick = () =>
  use({
    hint: `Click where ${chosen} is to go. Escape gives up.`,
    click: (point, node) => (node || point ? send([node?.name ?? point]) : toast("There is no floor there.", true)),
  });
$("#route").onclick = () => {
  const sketch = [];
  use({
    hint: `Click each place on the way of ${chosen}, then press Enter. Escape gives up.`,
    sketch,
    click: (point, node) => (node || point) && sketch.push(node?.position ?? point),
    finish: () => send(sketch),
  });
};
$("#realign").onclick = () => {
  const sketch = [];
  use({
    hint: `Press where ${chosen} really is, and drag the way that it faces. Escape gives up.`,
    sketch,
    grab(pick) {
      const start = pick();
      return start && {
        move: (pixel) => sketch.splice(0, 2, start, camera.at(pixel, start[2])),
        drop() {
          const degrees = (Math.atan2(sketch[1][1] - start[1], sketch[1][0] - start[0]) * 180) / Math.PI;
          use(null);
          act("locate", { robot: chosen, pose: [...start, degrees] }, $("#realign"));
        },
      };
    },
  });
};
