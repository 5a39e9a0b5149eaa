// Small helpers for the page. Text only ever goes in as text, never as markup.

export const $ = (selector, within = document) => within.querySelector(selector);
export const $$ = (selector, within = document) => [...within.querySelectorAll(selector)];

export function make(tag, className, ...children) {
  const element = Object.assign(document.createElement(tag), { className });
  element.append(...children);
  return element;
}

export function swatch(colour) {
  const element = make("i", "");
  element.style.background = colour;
  return element;
}

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Fill an element anew only if its items have changed, so that nothing is swapped under a click. */
export function fill(element, items, render) {
  const key = JSON.stringify(items);
  if (element.filledWith !== key) element.replaceChildren(...items.map(render));
  element.filledWith = key;
}

export function toast(text, isBad = false) {
  const note = make("p", isBad ? "bad" : "", text);
  $("#toasts").append(note);
  setTimeout(() => note.remove(), isBad ? 10000 : 4000 + 40 * text.length);
}

export function duration(seconds) {
  const [h, m, s] = [seconds / 3600, (seconds / 60) % 60, seconds % 60].map(Math.floor);
  const two = (number) => String(number).padStart(2, "0");
  return h ? `${h}:${two(m)}:${two(s)}` : `${m}:${two(s)}`;
}

/** A canvas's 2D context, cleared, at the screen's resolution, and its size in the page's pixels. */
export function cleared(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const [across, down] = [width, height].map((size) => Math.round(size * devicePixelRatio));
  if (canvas.width !== across || canvas.height !== down) Object.assign(canvas, { width: across, height: down });
  const pen = canvas.getContext("2d");
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  return { pen, width, height };
}
