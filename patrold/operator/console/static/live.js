// The live tab shows a card for each robot, and takes the orders for a single robot.

/** @import { LoggedAlert, Order, Point, RobotFileKind, RobotStatus, Verb } from "./messages.js" */
/** @typedef {RobotStatus & { name: string, colour: string }} Robot */

import { find, findAll, findAs, formatDuration, make, setText, swatch, toast } from "./dom.js";
import { showAlerts, showFigures } from "./figures.js";
import { act, state } from "./connection.js";
import { robotColour } from "./overlay.js";
import { camera, show, useTool } from "./viewport.js";

/** This panel holds the buttons for the chosen robot. It moves to below that robot's card. */
const robotButtons = find("#for-one");
/** @type {Map<string, HTMLElement>} */
const cards = new Map();
/** @type {string | null} */
let chosen = null;

/**
 * Return the fleet's robots in the order of their names.
 * @returns {Robot[]}
 */
export function robots() {
  const names = Object.keys(state).filter((key) => key.startsWith("robot.")).map((key) => key.slice("robot.".length));
  const team = names.sort().flatMap((name) => {
    const status = state[`robot.${name}`];
    return status ? [{ ...status, name }] : [];
  });
  return team.map((robot, index) => ({ ...robot, colour: robotColour(index) }));
}

export function render() {
  const team = robots(), { overview, order, core } = state;
  const isHeard = team.some((robot) => robot.state !== "silent");
  const ages = isHeard ? state.ages : {};
  const content = { graph: state["live.graph"], ages, blocked: state.blocked, robots: team, chosen };
  const whyNoSite = isHeard ? "The robots have no site yet, or it is still on its way here." : "No robot answers.";
  show(state["live.scene"], content, {}, state.fleet ? whyNoSite : "This console has no fleet.");
  for (const robot of team) showCard(robot, order);
  for (const [name, card] of cards) {
    if (team.some((robot) => robot.name === name)) continue;
    cards.delete(name);
    card.remove();
  }
  const answers = Object.values(order?.robots ?? {});
  const acknowledged = answers.filter((answer) => answer.acknowledged).length;
  setText(find("#last-order"), order ? `${order.verb}: ${acknowledged} of ${answers.length} acknowledged` : "");

  /** @type {[value: string, name: string]} */
  const missionTile = overview?.mission && overview.started_at !== null
    ? [formatDuration(overview.now - overview.started_at), `mission ${overview.mission}`]
    : ["–", "no mission"];
  showFigures(overview?.figures ?? {}, missionTile, overview?.series ?? []);
  find("footer").classList.toggle("stale", !core);
  setText(find("#core-state"), core ? "" : "no core answers: nothing is recorded");
  const robotAlerts = team.flatMap(({ name, alerts }) => (alerts ?? []).map((text) => ({ subject: name, text })));
  const alerts = state.alerts ?? robotAlerts, mayAcknowledge = state.user?.role !== "viewer";
  showAlerts(alerts, (time) => new Date(1000 * time).toLocaleTimeString(), mayAcknowledge ? askForNote : undefined);
}

/**
 * Ask for a note, and acknowledge the alert with it. The form is not modal, so the emergency stop stays in reach.
 * @param {Partial<LoggedAlert>} alert
 */
function askForNote({ kind = "", subject = "", raised_at: raisedAt = 0 }) {
  const form = findAs("#acknowledgement", HTMLFormElement), note = findAs("input", HTMLInputElement, form);
  form.hidden = false;
  note.value = "";
  note.placeholder = `A note about ${subject}`;
  note.focus();
  form.onreset = () => (form.hidden = true);
  form.onsubmit = async (event) => {
    event.preventDefault();
    form.hidden = await act("acknowledge", { kind, subject, raised_at: raisedAt, note: note.value });
  };
}

/**
 * @param {Robot} robot
 * @param {Order | null} [order]
 */
function showCard(robot, order) {
  const card = cards.get(robot.name) ?? newCard(robot.name), answer = order?.robots[robot.name];
  const isMoving = ["patrolling", "going", "off-hours"].includes(robot.state), isSilent = robot.state === "silent";
  const linkAge = robot.link_age;
  const outcome = answer?.problem === "no answer" ? "not acknowledged" : answer?.problem || "acknowledged";
  // A reason may end with advice for the command line, which is of no use here.
  const reason = robot.reason.replace(/; `patrolctl.*/, "");
  const texts = {
    state: (["patrolling", "off-hours"].includes(robot.state) && robot.activity) || robot.state,
    battery: robot.battery === null ? "" : `${Math.round(100 * robot.battery)} %`,
    link: linkAge === null ? "" : `link ${linkAge < 60 ? `${linkAge.toFixed(1)} s` : formatDuration(linkAge)}`,
    detail: [robot.goal && !isSilent && `to ${robot.goal}`, reason].filter(Boolean).join(" · "),
    answer: answer ? `${order.verb}: ${outcome}` : "",
  };
  for (const [part, text] of Object.entries(texts)) setText(find(`.${part}`, card), text);
  find("i", card).style.background = robot.colour;
  find(".state", card).classList.toggle("moving", isMoving);
  find(".state", card).classList.toggle("bad", robot.state === "emergency-stop");
  find(".battery", card).classList.toggle("bad", Boolean(robot.alerts?.includes("low battery")));
  find(".answer", card).classList.toggle("bad", Boolean(answer?.problem));
  card.classList.toggle("stale", isSilent && !answer?.problem);
  card.classList.toggle("chosen", robot.name === chosen);
}

/** @param {string} name */
function newCard(name) {
  const parts = ["state", "battery", "link"].map((part) => make("span", part));
  const head = make("div", "", swatch(""), make("b", "", name), ...parts);
  const card = make("div", "robot", head, make("small", "detail"), make("small", "answer"));
  card.tabIndex = 0;
  card.onkeydown = ({ key }) => {
    // A handler that returned false would swallow the key, and Tab could not leave the card.
    if (key === "Enter") card.click();
  };
  card.onclick = () => {
    chosen = chosen === name ? null : name;
    useTool(null);
    card.after(robotButtons);
    robotButtons.hidden = !chosen;
    render();
  };
  cards.set(name, card);
  find("#robots").append(card);
  return card;
}

/**
 * Have a button act on the robot that is chosen when it is clicked.
 * @param {HTMLElement} button
 * @param {(robot: string) => void} handle
 */
function onClickForRobot(button, handle) {
  button.onclick = () => {
    if (chosen) handle(chosen);
  };
}

/**
 * Send a robot through these places, each of which is a node's name or a point.
 * @param {string} robot
 * @param {(string | Point)[]} places
 */
function send(robot, places) {
  useTool(null);
  if (places.length) act("send", { robot, places });
}

for (const button of findAll("[data-verb]", HTMLButtonElement, robotButtons)) {
  const verb = /** @type {Verb} */ (button.dataset.verb);
  onClickForRobot(button, (robot) => act("order", { verb, robots: [robot] }, button));
}
for (const button of findAll("[data-keep]", HTMLButtonElement)) {
  const kind = /** @type {RobotFileKind} */ (button.dataset.keep), nameInput = findAs("#keep-as", HTMLInputElement);
  onClickForRobot(button, (robot) => act("save_from", { robot, kind, name: nameInput.value || robot }, button));
}
onClickForRobot(find("#goto"), (robot) => {
  useTool({
    hint: `Click where ${robot} is to go. Escape gives up.`,
    click(point, node) {
      const place = node?.name ?? point;
      if (place) send(robot, [place]);
      else toast("There is no floor there.", true);
    },
  });
});
onClickForRobot(find("#route"), (robot) => {
  /** @type {Point[]} */
  const sketch = [];
  useTool({
    hint: `Click each place on the way of ${robot}, then press Enter. Escape gives up.`,
    sketch,
    click(point, node) {
      const place = node?.position ?? point;
      if (place) sketch.push(place);
    },
    finish: () => send(robot, sketch),
  });
});
onClickForRobot(find("#realign"), (robot) => {
  /** @type {Point[]} */
  const sketch = [];
  useTool({
    hint: `Press where ${robot} really is, and drag the way that it faces. Escape gives up.`,
    sketch,
    grab(pickFloor) {
      const start = pickFloor();
      return start && {
        move: (pixel) => sketch.splice(0, 2, start, camera.unproject(pixel, start[2])),
        drop() {
          const degrees = (Math.atan2(sketch[1][1] - start[1], sketch[1][0] - start[0]) * 180) / Math.PI;
          useTool(null);
          act("locate", { robot, pose: [...start, degrees] }, find("#realign"));
        },
      };
    },
  });
});
