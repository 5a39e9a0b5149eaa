// The line to the server: its state comes in as changes, and calls go out.

import { toast } from "./dom.js";

const SILENT_AFTER_MS = 3000;
const STOPS = ["estop", "stop", "pause", "withdraw"];

export const state = {};
const waiting = new Map();
let socket, calls = 0, heardAt = performance.now();

export const isOnline = () => performance.now() - heardAt < SILENT_AFTER_MS;

export function connect(onChange) {
  let isFirst = true;
  socket = new WebSocket(`ws://${location.host}/socket`);
  socket.onmessage = ({ data }) => {
    const message = JSON.parse(data);
    heardAt = performance.now();
    if (message.state) {
      if (isFirst) for (const key in state) delete state[key];
      isFirst = false;
      Object.assign(state, message.state);
      onChange();
    } else {
      waiting.get(message.id)?.(message);
      waiting.delete(message.id);
    }
  };
  socket.onclose = () => {
    heardAt = -Infinity;
    for (const answer of waiting.values()) answer({ problem: "The server went away before it answered." });
    waiting.clear();
    onChange();
    setTimeout(connect, 500, onChange);
  };
}

/** Resolves to `{result}`, `{problem}` or `{overtaken}`. Nothing is kept for later: a late order would surprise. */
export function call(action, args = {}) {
  const isWorthSending = isOnline() || STOPS.includes(args.verb);
  if (socket.readyState !== WebSocket.OPEN || !isWorthSending) return Promise.resolve({ problem: "Not sent: the server is away." });
  socket.send(JSON.stringify({ id: ++calls, action, arguments: args, second: state.second }));
  return new Promise((resolve) => waiting.set(calls, resolve));
}

/** The same, with the outcome shown. Resolves to whether it went well. */
export async function act(action, args, button) {
  button?.classList.add("busy");
  const { result, problem, overtaken } = await call(action, args);
  button?.classList.remove("busy");
  if (problem || typeof result === "string") toast(problem ?? result, Boolean(problem));
  if (overtaken && action.endsWith("_draft")) toast("A later command has taken over. See which site the robots have.", true);
  return !problem && !overtaken;
}
