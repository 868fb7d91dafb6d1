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

/**
 * Replaces the children of `parent` if they differ. The focus stays on the same control, or else at
 * the same place. A row whose `data-row` was not there before is marked as new.
 * @param {Element} parent
 * @param {Child[]} children
 */
export function show(parent, ...children) {
  const next = html("div", {}, ...children);
  if (shown.get(parent) === next.innerHTML) return;
  /** @type {(within: Element) => HTMLElement[]} */
  const controlsOf = (within) => Array.from(within.querySelectorAll("a, button"));
  const before = controlsOf(parent);
  const place = before.findIndex((control) => control === document.activeElement);
  const rows = new Set(
    Array.from(parent.querySelectorAll("[data-row]"), (row) => row.getAttribute("data-row")),
  );
  shown.set(parent, next.innerHTML);
  next.querySelectorAll("[data-row]").forEach((row) => {
    row.classList.toggle("new", rows.size > 0 && !rows.has(row.getAttribute("data-row")));
  });
  parent.replaceChildren(...next.childNodes);
  if (place >= 0) {
    const after = controlsOf(parent);
    const same = after.find((control) => control.outerHTML === before[place].outerHTML);
    const heir = same || after[Math.min(place, after.length - 1)] || document.querySelector("main");
    heir.focus({ preventScroll: true });
  }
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

/** @param {Promise<void>} work If it fails, the notice says why. */
export function attempt(work) {
  work.catch((error) => notify(`That failed: ${error.message}.`));
}
