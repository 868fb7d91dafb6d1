// A user's lists: whom they follow, who follows them, and whom they have hidden or blocked.

import { listNeighbors } from "./api.js";
import { aside, attempt, html, refresher, show, userLink } from "./dom.js";

const FIRST_PAGE = 12;
/** The largest page of the API. */
const MAX_PAGE = 10000;

/**
 * @typedef {object} List
 * @property {string} title
 * @property {string} direction
 * @property {import("./actions.js").Kind} [undo] The event that takes a user off the list.
 * @property {boolean} [hidesIfEmpty]
 */

/** @type {List[]} */
const LISTS = [
  { title: "Following", direction: "DIRECTION_FOLLOWING", undo: "unfollow" },
  { title: "Followers", direction: "DIRECTION_FOLLOWERS" },
  { title: "Hidden", direction: "DIRECTION_HIDDEN", undo: "unhide", hidesIfEmpty: true },
  { title: "Blocked", direction: "DIRECTION_BLOCKED", undo: "unblock", hidesIfEmpty: true },
];

/**
 * @param {string} user
 * @param {List} list
 * @param {import("./actions.js").Actions} actions
 * @returns {import("./dom.js").View}
 */
function listCard(user, { title, direction, undo, hidesIfEmpty = false }, actions) {
  const content = html("div", { id: title.toLowerCase() });
  const element = html(
    "section",
    { class: "card", hidden: hidesIfEmpty },
    html("header", {}, html("h2", {}, title)),
    content,
  );
  let pageSize = FIRST_PAGE;

  function showMore() {
    pageSize = Math.min(4 * pageSize, MAX_PAGE);
    attempt(refresh());
  }

  const refresh = refresher(
    () => listNeighbors(user, direction, pageSize),
    ({ users, weights, nextPageToken }) => {
      const rows = users.map((other, index) => {
        const weight =
          weights.length > 0 &&
          html("span", { class: "number" }, `weight ${Number(weights[index].toPrecision(3))}`);
        return html(
          "li",
          { "data-row": other },
          html("div", {}, userLink(other)),
          weight,
          undo ? actions.button(undo, other) : false,
        );
      });
      const more =
        pageSize < MAX_PAGE
          ? html("button", { class: "more", click: showMore }, "Show more")
          : aside("The API has the rest.");
      show(
        content,
        rows.length > 0 ? html("ul", { class: "rows" }, ...rows) : aside("Nobody yet."),
        nextPageToken !== "" && more,
      );
      element.hidden = hidesIfEmpty && rows.length === 0;
    },
  );
  return { element, refresh };
}

/** @type {(user: string, actions: import("./actions.js").Actions) => import("./dom.js").View[]} */
export const lists = (user, actions) => LISTS.map((list) => listCard(user, list, actions));
