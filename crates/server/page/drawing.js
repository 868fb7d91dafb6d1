// Draws the paths from a user to their recommendations, from left to right. Pointing at a user, or
// giving them the focus, lights up the paths through them.

import { address, svg } from "./dom.js";
import { choosePaths } from "./paths.js";
import { plural } from "./words.js";

/**
 * @typedef {import("./paths.js").Path} Path
 * @typedef {{user: string | null, column: number, x: number, y: number}} Box
 *   `x` is its left edge, and `y` its middle.
 */

// In pixels. On a narrower screen the drawing scrolls.
const MIN_COLUMN_WIDTH = 74;
const MAX_BOX_WIDTH = 156;
const BOX_HEIGHT = 26;
const ROW_HEIGHT = 34;
const HEADING_HEIGHT = 30;
const CHARACTER_WIDTH = 7.4;

/**
 * Gives each user on the paths a box, so that no line passes behind one. From the top come the
 * recommendations that a followee follows, those with a detour, and those without a known path.
 * @param {string} user
 * @param {Path[]} paths
 */
function arrange(user, paths) {
  const last = paths.some(({ via }) => via.length > 1) ? 3 : 2;
  /** @type {Box[][]} */
  const columns = Array.from({ length: last + 1 }, () => []);
  /** @type {(user: string | null, column: number) => Box} */
  const boxOf = (user, column) => {
    if (!columns[column].some((box) => box.user === user))
      columns[column].push({ user, column, x: 0, y: 0 });
    return columns[column].filter((box) => box.user === user)[0];
  };
  const sorted = [1, 2, 0].flatMap((steps) => paths.filter(({ via }) => via.length === steps));
  const routes = sorted.map(({ via, to }) => [
    boxOf(user, 0),
    ...via.map((between, step) => boxOf(between, step + 1)),
    boxOf(to, last),
  ]);
  /** @type {(box: Box) => number[]} */
  const heightsReached = (box) =>
    routes.filter((route) => route.includes(box)).map((route) => route[route.length - 1].y);
  /** @type {(box: Box) => number} */
  const meanHeight = (box) =>
    box.user === null
      ? Infinity
      : heightsReached(box).reduce((sum, y, _, all) => sum + y / all.length, 0);
  /** @type {(boxes: Box[], top: number, rows: number) => void} */
  const spread = (boxes, top, rows) =>
    boxes.forEach((box, row) => (box.y = top + (ROW_HEIGHT * rows * (row + 0.5)) / boxes.length));

  const far = routes.filter((route) => route.length === 2).map((route) => route[1]);
  const near = columns[last].filter((box) => !far.includes(box));
  const rows = Math.max(near.length, columns[1].length);
  spread(near, HEADING_HEIGHT, rows);
  spread(far, HEADING_HEIGHT + ROW_HEIGHT * rows, far.length);
  spread(columns[0], HEADING_HEIGHT, rows + far.length);
  spread(
    columns[1].sort((a, b) => meanHeight(a) - meanHeight(b)),
    HEADING_HEIGHT,
    rows,
  );
  if (last === 3) columns[2].forEach((box) => (box.y = heightsReached(box)[0]));
  return { columns, routes, height: HEADING_HEIGHT + ROW_HEIGHT * (rows + far.length) };
}

/** @type {(text: string, width: number) => string} */
function shorten(text, width) {
  const [characters, room] = [[...text], Math.floor((width - 6) / CHARACTER_WIDTH)];
  return characters.length > room ? `${characters.slice(0, room - 1).join("")}…` : text;
}

/**
 * @param {string} user
 * @param {import("./paths.js").Explained[]} targets At least one.
 * @param {number} availableWidth
 */
export function drawPaths(user, targets, availableWidth) {
  const { paths, others } = choosePaths(targets);
  const { columns, routes, height } = arrange(user, paths);
  const width = Math.max(availableWidth, MIN_COLUMN_WIDTH * columns.length);
  const boxWidth = Math.min(MAX_BOX_WIDTH, (0.8 * width) / columns.length);
  /** @type {(column: number) => number} */
  const leftOf = (column) => 2 + (column * (width - boxWidth - 4)) / (columns.length - 1);
  columns.flat().forEach((box) => (box.x = leftOf(box.column)));

  /** @type {Map<Box, SVGElement>} */
  const elements = new Map();
  /** @type {Map<string, {routes: Box[][], element: SVGElement}>} */
  const lines = new Map();
  for (const route of routes) {
    route.slice(1).forEach((to, step) => {
      const from = route[step];
      // It bends before the next column, and runs straight from there.
      const [start, end] = [from.x + boxWidth, leftOf(from.column + 1)];
      const middle = (start + end) / 2;
      const d = `M${start} ${from.y}C${middle} ${from.y} ${middle} ${to.y} ${end} ${to.y}H${to.x}`;
      const line = lines.get(d) || {
        routes: [],
        element: svg("path", { d, class: route.length === 2 ? "line far" : "line" }),
      };
      lines.set(d, { ...line, routes: [...line.routes, route] });
    });
  }

  /** @param {Box} [box] */
  function lightUp(box) {
    const lit = routes.filter((route) => box && route.includes(box));
    drawing.classList.toggle("has-lit", lit.length > 0);
    lines.forEach((line) =>
      line.element.classList.toggle(
        "lit",
        line.routes.some((route) => lit.includes(route)),
      ),
    );
    elements.forEach((element, other) =>
      element.classList.toggle(
        "lit",
        lit.some((route) => route.includes(other)),
      ),
    );
  }

  for (const box of columns.flat()) {
    const name = box.user === null ? plural(others, "other") : box.user;
    const kind =
      box.column === 0
        ? "start"
        : box.column === columns.length - 1
          ? "end"
          : box.user === null
            ? "others"
            : "between";
    const [on, off] = [() => lightUp(box), () => lightUp()];
    const attributes = {
      class: `box ${kind}`,
      href: box.user !== null && address({ user: box.user }),
      mouseenter: on,
      mouseleave: off,
      focusin: on,
      focusout: off,
    };
    const outline = svg("rect", {
      x: box.x,
      y: box.y - BOX_HEIGHT / 2,
      width: boxWidth,
      height: BOX_HEIGHT,
      rx: BOX_HEIGHT / 2,
    });
    const label = svg("text", { x: box.x + boxWidth / 2, y: box.y }, shorten(name, boxWidth));
    elements.set(
      box,
      svg(box.user === null ? "g" : "a", attributes, svg("title", {}, name), outline, label),
    );
  }
  const headings = [
    "",
    "follows",
    ...(columns.length > 3 ? ["who follow"] : []),
    boxWidth < 90 ? "to follow" : "recommended",
  ];
  const drawing = svg(
    "svg",
    {
      class: "drawing",
      width,
      height,
      role: "group",
      "aria-label": "The paths to the recommendations",
    },
    ...headings.map((text, column) =>
      svg(
        "text",
        { class: "heading", x: leftOf(column) + boxWidth / 2, y: HEADING_HEIGHT / 2 },
        text,
      ),
    ),
    ...Array.from(lines.values(), (line) => line.element),
    ...elements.values(),
  );
  return drawing;
}
