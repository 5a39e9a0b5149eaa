// These are small helpers for the page. They never insert text as markup, so that no name can carry a script.

/**
 * Return the first element that matches. It is an error if there is none.
 * @param {string} selector
 * @param {ParentNode} within
 */
export const find = (selector, within = document) => findAs(selector, HTMLElement, within);

/**
 * Return the first element that matches. It is an error if there is none, or if it is not of this type.
 * @template {HTMLElement} T
 * @param {string} selector
 * @param {new () => T} type
 * @param {ParentNode} within
 * @returns {T}
 */
export function findAs(selector, type, within = document) {
  const element = within.querySelector(selector);
  if (element instanceof type) return element;
  throw new Error(`The page has no ${type.name} at ${selector}.`);
}

/**
 * Return all the elements of this type that match.
 * @template {HTMLElement} T
 * @param {string} selector
 * @param {new () => T} type
 * @param {ParentNode} within
 * @returns {T[]}
 */
export function findAll(selector, type, within = document) {
  return [...within.querySelectorAll(selector)].flatMap((element) => (element instanceof type ? [element] : []));
}

/**
 * @param {keyof HTMLElementTagNameMap} tag
 * @param {string} className
 * @param {...(Node | string)} children
 * @returns {HTMLElement}
 */
export function make(tag, className, ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}

/** @param {string} colour */
export function swatch(colour) {
  const element = make("i", "");
  element.style.background = colour;
  return element;
}

/**
 * @param {HTMLElement} element
 * @param {string} text
 */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** @type {WeakMap<HTMLElement, string>} */
const filledWith = new WeakMap();

/**
 * Give an element one child for each item.
 * The children are replaced only if the items have changed, so that nothing is swapped under a click.
 * @template Item
 * @param {HTMLElement} element
 * @param {Item[]} items
 * @param {(item: Item) => HTMLElement} render
 */
export function fill(element, items, render) {
  const key = JSON.stringify(items);
  if (filledWith.get(element) !== key) element.replaceChildren(...items.map(render));
  filledWith.set(element, key);
}

/**
 * Show a note over the map for a few seconds.
 * @param {string} text
 */
export function toast(text, isBad = false) {
  const note = make("p", isBad ? "bad" : "", text);
  find("#toasts").append(note);
  setTimeout(() => note.remove(), isBad ? 10000 : 4000 + 40 * text.length);
}

/** @param {number} total This is in seconds. */
export function formatDuration(total) {
  const [hours, minutes, seconds] = [total / 3600, (total / 60) % 60, total % 60].map(Math.floor);
  /** @param {number} number */
  const twoDigits = (number) => String(number).padStart(2, "0");
  return hours ? `${hours}:${twoDigits(minutes)}:${twoDigits(seconds)}` : `${minutes}:${twoDigits(seconds)}`;
}

/**
 * Clear a canvas, and give it the screen's resolution. Return its 2D context, and its size in the page's pixels.
 * @param {HTMLCanvasElement} canvas
 */
export function clearCanvas(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const [across, down] = [width, height].map((size) => Math.round(size * devicePixelRatio));
  if (canvas.width !== across || canvas.height !== down) Object.assign(canvas, { width: across, height: down });
  const pen = canvas.getContext("2d");
  if (!pen) throw new Error(`The canvas #${canvas.id} has no 2D context.`);
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  return { pen, width, height };
}

/**
 * Set several properties of a pen at once. Unlike with `Object.assign`, their names and types are checked.
 * @param {CanvasRenderingContext2D} pen
 * @param {Partial<CanvasRenderingContext2D>} style
 */
export function setStyle(pen, style) {
  Object.assign(pen, style);
}
