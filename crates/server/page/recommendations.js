// A user's recommendations by two measures, side by side, and the drawing of their paths.

import { recommend } from "./api.js";
import { address, aside, attempt, html, refresher, select, show, userLink } from "./dom.js";
import { drawPaths } from "./drawing.js";
import { explain } from "./paths.js";
import { MAX_EXPLAIN, reason } from "./words.js";

/** @typedef {import("./paths.js").Explained} Explained */

const LIMIT = 8;
const MEASURES = {
  MEASURE_BLEND: "Blend",
  MEASURE_PAGERANK: "PageRank",
  MEASURE_THREE_STEP: "Three-step",
  MEASURE_SALSA_AUTHORITY: "SALSA authority",
  MEASURE_SALSA_HUB: "SALSA hub",
};

/**
 * @param {string} user
 * @param {URLSearchParams} parameters Those of the address.
 * @param {import("./actions.js").Actions} actions
 * @returns {import("./dom.js").View}
 */
export function recommendations(user, parameters, actions) {
  const sides = Object.entries({ left: "MEASURE_BLEND", right: "MEASURE_PAGERANK" }).map(
    ([name, fallback]) => ({
      measure: select(MEASURES, parameters.get(name) || fallback, {
        "aria-label": `The ${name} measure`,
        change,
      }),
      list: html("div", { id: name }),
    }),
  );
  const canvas = html("div", { class: "canvas" });
  /** @type {Explained[]} */
  let targets = [];

  async function load() {
    const request = { limit: LIMIT, explain: MAX_EXPLAIN, fillFromTop: true };
    const [left, right] = await Promise.all(
      sides.map(({ measure }) => recommend(user, { ...request, measure: measure.value })),
    );
    const explained = await explain(user, [...left, ...right]);
    return [explained.slice(0, left.length), explained.slice(left.length)];
  }

  /** @param {Explained} found */
  function row(found) {
    const text = html(
      "div",
      {},
      userLink(found.user),
      html("p", { class: "aside" }, ...reason(found)),
    );
    return html(
      "li",
      { "data-row": found.user },
      text,
      actions.button("follow", found.user),
      actions.button("hide", found.user),
    );
  }

  function draw() {
    const hasPaths = targets.length > 0;
    show(
      canvas,
      hasPaths
        ? drawPaths(user, targets, canvas.clientWidth)
        : aside("There are no paths yet. They start with a follow."),
    );
  }

  const refresh = refresher(load, (lists) => {
    lists.forEach((list, side) => {
      show(
        sides[side].list,
        list.length > 0
          ? html("ol", { class: "rows" }, ...list.map(row))
          : aside("Nobody is left to recommend."),
      );
    });
    const reached = lists.flat().filter((found) => !found.fromTop);
    targets = reached.filter(
      (found, index) => reached.findIndex((other) => other.user === found.user) === index,
    );
    draw();
  });

  function change() {
    history.replaceState(
      null,
      "",
      address({ user, left: sides[0].measure.value, right: sides[1].measure.value }),
    );
    attempt(refresh());
  }

  // Drawing changes the height, so it waits for the next frame.
  new ResizeObserver(() => requestAnimationFrame(draw)).observe(canvas);
  const cards = sides.map(({ measure, list }) =>
    html(
      "section",
      { class: "card" },
      html("header", {}, html("h2", {}, "Whom to follow"), measure),
      list,
    ),
  );
  const legend = aside(
    "Each line is a follow, from left to right. A dashed one stands for a longer way, or one against the follows.",
  );
  const paths = html(
    "section",
    { class: "card" },
    html("header", {}, html("h2", {}, "Paths to them")),
    canvas,
    legend,
  );
  return {
    element: html("div", { class: "stack" }, html("div", { class: "columns" }, ...cards), paths),
    refresh,
  };
}
