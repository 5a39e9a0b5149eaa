// This module shows what a supervisor needs: whether all is well, the dispatch, and the latest photos.

/** @import { Point } from "./messages.js" */

import { fill, find, findAs, make, setText, toast } from "./dom.js";
import { act, isOnline, state } from "./connection.js";
import { useTool } from "./viewport.js";

const placeList = findAs("#place", HTMLSelectElement);
const UNKNOWN = { grade: "bad", headline: "No contact.", detail: "This page cannot tell how the patrol is going." };

export function render() {
  const { grade, headline, detail } = (isOnline() && state.verdict) || UNKNOWN;
  find("#verdict").className = grade;
  setText(find("#verdict b"), headline);
  setText(find("#verdict span"), detail);

  const names = (state["live.graph"]?.nodes ?? []).map((node) => node.name).sort();
  fill(placeList, names, (name) => new Option(name, name));

  const photos = state.overview?.photos ?? [];
  find("#photos-part").hidden = !photos.length;
  fill(find("#photos"), photos, ({ at, robot, node, digest }) => {
    const caption = `${node} · ${new Date(1000 * at).toLocaleTimeString()} · ${robot}`;
    const image = Object.assign(new Image(), { src: `photos/${digest}.jpg`, alt: "" });
    return Object.assign(make("a", "", image, make("small", "", caption)), { href: image.src, target: "_blank" });
  });
}

/**
 * @param {string | Point} place
 * @param {HTMLElement} button
 */
function dispatch(place, button) {
  useTool(null);
  act("dispatch", { place }, button);
}

find("#dispatch").onclick = () => {
  if (placeList.value) dispatch(placeList.value, find("#dispatch"));
};
find("#dispatch-here").onclick = () => {
  find("#stage").scrollIntoView({ block: "nearest" });
  useTool({
    hint: "Tap the place that a robot should look at.",
    click(point, node) {
      const place = node?.name ?? point;
      if (place) dispatch(place, find("#dispatch-here"));
      else toast("There is no floor there, so no robot was sent.", true);
      useTool(null);
    },
  });
};
