// The first view: the figures, and the top users.

import { CallError, listTop } from "./api.js";
import {
  address,
  aside,
  attempt,
  field,
  form,
  html,
  refresher,
  select,
  show,
  userLink,
} from "./dom.js";
import { statusElement } from "./status.js";
import { percent } from "./words.js";

const TOP_USERS = 25;
const MEASURES = {
  MEASURE_PAGERANK: "PageRank",
  MEASURE_SALSA_AUTHORITY: "SALSA authority",
  MEASURE_SALSA_HUB: "SALSA hub",
};

/** @param {string} text Such as `lang:fi, -suspended, "city:Paris, TX"`. */
function labelFilter(text) {
  /** @type {{allOf: string[], noneOf: string[]}} */
  const filter = { allOf: [], noneOf: [] };
  for (const [, minus, quoted, bare] of text.matchAll(/\s*(-?)(?:"((?:[^"]|"")*)"|([^,]*))/g)) {
    const label = quoted === undefined ? bare.trim() : quoted.replace(/""/g, '"');
    if (label) (minus ? filter.noneOf : filter.allOf).push(label);
  }
  return filter.allOf.length + filter.noneOf.length > 0 ? filter : undefined;
}

/** @param {import("./api.js").Score[]} scores */
function topList(scores) {
  if (scores.length === 0) return aside("No user has these labels.");
  const rows = scores.map(({ user, score }) => {
    const bar = html("span", { class: "share" });
    bar.style.setProperty("--share", `${(score / scores[0].score || 0).toFixed(3)}`);
    return html(
      "li",
      { "data-row": user },
      userLink(user),
      bar,
      html("span", { class: "number" }, percent(score)),
    );
  });
  return html("ol", { class: "rows top" }, ...rows);
}

/**
 * @param {URLSearchParams} parameters Those of the address.
 * @returns {import("./dom.js").View}
 */
export function overview(parameters) {
  const labels = field({
    type: "search",
    "aria-label": "Labels",
    placeholder: "Labels: lang:fi, -suspended",
    value: parameters.get("labels") || "",
    change: apply,
    search: apply,
  });
  const measure = select(MEASURES, parameters.get("measure") || "", {
    "aria-label": "Measure",
    change: apply,
  });
  const list = html("div", { id: "top" });
  let filter = labelFilter(labels.value);

  async function load() {
    try {
      return topList(
        await listTop({ limit: TOP_USERS, measure: measure.value, filter, refine: true }),
      );
    } catch (error) {
      const isAboutTheChoice =
        error instanceof CallError &&
        ["invalid_argument", "failed_precondition"].includes(error.code);
      if (isAboutTheChoice) return aside(`There is no such list: ${error.message}.`);
      throw error;
    }
  }
  const refresh = refresher(load, (top) => show(list, top));

  function apply() {
    filter = labelFilter(labels.value);
    history.replaceState(null, "", address({ labels: labels.value, measure: measure.value }));
    attempt(refresh());
  }

  document.title = "liverank";
  const heading = html("header", {}, html("h1", {}, "Top users"), form(apply, labels, measure));
  return {
    element: html(
      "div",
      { class: "stack" },
      statusElement,
      html("section", { class: "card" }, heading, list),
    ),
    refresh,
  };
}
