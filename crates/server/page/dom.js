// Builds elements. A string always becomes text, and never markup.

/**
 * @typedef {Node | string | false} Child `false` stands for nothing.
 * @typedef {Record<string, string | number | boolean | ((event: Event) => void)>} Attributes
 *   A function listens for the event of its name.
 * @typedef {{element: HTMLElement, refresh: () => Promise<void>}} View
 */

const NOTICE_MS = 5000;
let noticeTimer = 0;

/** @type {(children: Child[]) => (Node | string)[]} */
const present = (children) => children.flatMap((child) => (child === false ? [] : [child]));

/**
 * @template {Element} E
 * @param {E} element
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value !== false) element.setAttribute(name, value === true ? "" : `${value}`);
  }
  element.append(...present(children));
  return element;
}

/** @type {<K extends keyof HTMLElementTagNameMap>(tag: K, attributes: Attributes, ...children: Child[]) => HTMLElementTagNameMap[K]} */
export const html = (tag, attributes, ...children) =>
  fill(document.createElement(tag), attributes, children);

/** @type {(tag: string, attributes: Attributes, ...children: Child[]) => SVGElement} */
export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** @type {(parameters: Record<string, string>) => string} */
export const address = (parameters) => `#${new URLSearchParams(parameters)}`;

/** @type {(user: string) => HTMLElement} `bdi` keeps an id from reordering the text around it. */
export const userLink = (user) =>
  html("a", { class: "user", href: address({ user }) }, html("bdi", {}, user));

/** @type {(text: string) => HTMLElement} */
export const aside = (text) => html("p", { class: "aside" }, text);

/** @type {(onSubmit: () => void, ...children: Child[]) => HTMLElement} */
export function form(onSubmit, ...children) {
  /** @param {Event} event */
  const submit = (event) => {
    event.preventDefault();
    onSubmit();
  };
  return html("form", { submit }, ...children);
}

/** @type {(attributes: Attributes) => HTMLInputElement} A field for an id or a label. */
export const field = (attributes) =>
  html("input", { autocomplete: "off", autocapitalize: "off", spellcheck: "false", ...attributes });

/** @type {(options: Record<string, string>, value: string, attributes: Attributes) => HTMLSelectElement} */
export function select(options, value, attributes) {
  const entries = Object.entries(options);
  return html(
    "select",
    attributes,
    ...entries.map(([key, text]) => html("option", { value: key, selected: key === value }, text)),
  );
}

/** @type {WeakMap<Element, string>} */
const shown = new WeakMap();

/** @type {Map<Element, Child[]> | undefined} What waits to be shown until a click has ended. */
let postponed;
addEventListener("pointerdown", () => (postponed = postponed || new Map()));
for (const name of ["pointerup", "pointercancel", "contextmenu", "change"]) {
  addEventListener(name, () => {
    setTimeout(() => {
      const waiting = postponed || new Map();
      postponed = undefined;
      waiting.forEach((children, parent) => show(parent, ...children));
    });
  });
}

/**
 * Replaces the children of `parent` if they differ. A row whose `data-row` was not there before is
 * marked as new. The focus stays on its control, or if that is gone, on the row in its place.
 * @param {Element} parent
 * @param {Child[]} children
 */
export function show(parent, ...children) {
  if (postponed) return void postponed.set(parent, children);
  const next = html("div", {}, ...children);
  if (shown.get(parent) === next.innerHTML) return;
  shown.set(parent, next.innerHTML);
  /** @type {(within: Element, selector: string) => HTMLElement[]} */
  const all = (within, selector) => Array.from(within.querySelectorAll(selector));
  const [oldRows, newRows] = [all(parent, "[data-row]"), all(next, "[data-row]")];
  const known = new Set(oldRows.map((row) => row.dataset.row));
  newRows.forEach((row) =>
    row.classList.toggle("new", known.size > 0 && !known.has(row.dataset.row)),
  );

  const focused = parent.contains(document.activeElement) && document.activeElement;
  const place = oldRows.findIndex((row) => focused && row.contains(focused));
  parent.replaceChildren(...next.childNodes);
  if (!focused) return;
  const sameRow = newRows.find(
    (row) => place >= 0 && row.dataset.row === oldRows[place].dataset.row,
  );
  const same = all(sameRow || parent, "a, button").find(
    (control) => control.outerHTML === focused.outerHTML,
  );
  const heir =
    same ||
    sameRow ||
    newRows[Math.min(place, newRows.length - 1)] ||
    document.querySelector("main");
  if (heir !== same) heir.tabIndex = -1;
  heir.focus({ preventScroll: true });
}

/**
 * Returns a function that loads something and draws it, unless a later call has overtaken it.
 * @template T
 * @param {() => Promise<T>} load
 * @param {(loaded: T) => void} draw
 */
export function refresher(load, draw) {
  let latest = 0;
  return async () => {
    const turn = ++latest;
    const loaded = await load();
    if (turn === latest) draw(loaded);
  };
}

/** @param {Child[]} children It shows for a few seconds, and a screen reader says it. */
export function notify(...children) {
  const notice = /** @type {HTMLElement} */ (document.getElementById("notice"));
  notice.replaceChildren(...present(children));
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => notice.replaceChildren(), NOTICE_MS);
}

/** @param {Promise<void>} work If it fails, the notice says why, and the page loads anew. */
export function attempt(work) {
  work.catch((error) => {
    notify(`That failed: ${error.message}.`);
    dispatchEvent(new Event("outdated"));
  });
}
