// This module talks to the server. Changes to the server's state come in, and calls go out.

/** @import { Actions, Answer, Call, ServerMessage, State } from "./messages.js" */

import { toast } from "./dom.js";

const SILENT_AFTER_MS = 3000, DEAD_AFTER_S = 4, STOP_TIMEOUT_MS = 1500, RENEWAL_PERIOD_MS = 3600_000;
/** These orders are sent even while the server is silent, because a late stop is better than none. */
const STOPS = ["estop", "stop", "pause", "withdraw"];

/** @type {State} */
export const state = {};
/** @type {Map<number, (answer: Answer<unknown>) => void>} */
const pendingCalls = new Map();
/** @type {WebSocket} */
let socket;
let lastCallId = 0, heardAt = performance.now();

export const isOnline = () => performance.now() - heardAt < SILENT_AFTER_MS;

/**
 * Connect to the server, and connect again whenever the connection is lost.
 * @param {() => void} onChange
 */
export function connect(onChange) {
  let isFirst = true;
  socket = new WebSocket(`${location.protocol.replace("http", "ws")}//${location.host}/socket`);
  socket.onmessage = ({ data }) => {
    /** @type {ServerMessage} */
    const message = JSON.parse(data);
    heardAt = performance.now();
    if ("state" in message) {
      // The first message replaces the whole state, because the server may be another one than before.
      if (isFirst) for (const key in state) Reflect.deleteProperty(state, key);
      isFirst = false;
      Object.assign(state, message.state);
      onChange();
    } else {
      pendingCalls.get(message.id)?.(message);
      pendingCalls.delete(message.id);
    }
  };
  // The socket of a phone that has slept or changed its network may look open for minutes, so silence ends it too.
  let silentSeconds = 0;
  const watchdog = setInterval(() => {
    silentSeconds = isOnline() ? 0 : silentSeconds + 1;
    if (silentSeconds >= DEAD_AFTER_S) end();
  }, 1000);
  socket.onclose = end;

  function end() {
    clearInterval(watchdog);
    socket.onclose = socket.onmessage = null;
    socket.close();
    heardAt = -Infinity;
    for (const answer of pendingCalls.values()) answer({ problem: "The server went away before it answered." });
    pendingCalls.clear();
    onChange();
    setTimeout(reconnect, 500, onChange);
  }
}

/**
 * A refused socket does not say why, so ask over HTTP whether the login still counts.
 * @param {() => void} onChange
 */
async function reconnect(onChange) {
  const answer = await fetch("app.js", { method: "HEAD", signal: AbortSignal.timeout(2000) }).catch(() => null);
  if (answer?.status === 401) location.replace("login");
  else connect(onChange);
}

/**
 * Ask the server for an action, and resolve to its answer.
 * A call that cannot be sent now is not kept for later, because a late order would surprise the operator.
 * @template {keyof Actions} Name
 * @param {Name} action
 * @param {Actions[Name]["takes"]} args
 * @returns {Promise<Answer<Actions[Name]["gives"]>>}
 */
export function call(action, args) {
  const isWorthSending = isOnline() || ("verb" in args && STOPS.includes(args.verb));
  if (socket.readyState !== WebSocket.OPEN || !isWorthSending) {
    return Promise.resolve({ problem: "Not sent: the server is away." });
  }
  /** @type {Call<Name>} */
  const message = { id: ++lastCallId, action, arguments: args, second: state.second };
  socket.send(JSON.stringify(message));
  return new Promise((resolve) => {
    pendingCalls.set(message.id, (answer) => resolve(/** @type {Answer<Actions[Name]["gives"]>} */ (answer)));
  });
}

/**
 * Make a call, show its outcome to the operator, and resolve to whether it went well.
 * @template {keyof Actions} Name
 * @param {Name} action
 * @param {Actions[Name]["takes"]} args
 * @param {HTMLElement} [button] It looks busy until the answer comes.
 */
export async function act(action, args, button) {
  button?.classList.add("busy");
  const { result, problem, overtaken } = await call(action, args);
  button?.classList.remove("busy");
  if (problem) toast(problem, true);
  else if (typeof result === "string") toast(result);
  if (overtaken && action.endsWith("_draft")) {
    toast("A later command has taken over. See which site the robots have.", true);
  }
  return !problem && !overtaken;
}

/** Send the emergency stop by a request of its own, which needs no socket. Say so if it may not have arrived. */
export async function emergencyStop() {
  const answer = await fetch("estop", { method: "POST", signal: AbortSignal.timeout(STOP_TIMEOUT_MS) }).catch(() => null);
  if (answer?.ok) return;
  toast(`The emergency stop may not have been sent. ${answer ? await answer.text() : "The console does not answer."}`, true);
  if (!answer) call("order", { verb: "estop" });
}

/**
 * Ask the operator. The question blocks the page, so the state that came meanwhile is then taken in.
 * @param {string} question
 */
export async function confirmed(question) {
  const isSure = confirm(question);
  await new Promise((resolve) => setTimeout(resolve, 200));
  return isSure;
}

// Fetching the page renews the login, so that it does not end in the middle of a shift.
setInterval(() => fetch("./", { method: "HEAD" }).catch(() => null), RENEWAL_PERIOD_MS);
