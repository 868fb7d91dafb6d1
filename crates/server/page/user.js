// The view of one user.

import { Actions } from "./actions.js";
import { getScore, getUser, isReadOnly, setToken } from "./api.js";
import { address, html, show } from "./dom.js";
import { lists } from "./lists.js";
import { recommendations } from "./recommendations.js";
import { count, percent, plural, quoteLabel } from "./words.js";

function readOnlyNote() {
  const click = () => {
    setToken("");
    location.reload();
  };
  return html(
    "p",
    { class: "aside" },
    "This token can only read.",
    html("button", { class: "quiet", click }, "Use another"),
  );
}

/**
 * @param {string} user
 * @param {URLSearchParams} parameters Those of the address.
 * @returns {import("./dom.js").View}
 */
export function userView(user, parameters) {
  const actions = new Actions(user, refresh);
  const [recommended, neighbors] = [
    recommendations(user, parameters, actions),
    lists(user, actions),
  ];
  const facts = html("div", { id: "facts" });
  const writing = html(
    "div",
    { hidden: true },
    actions.followForm(),
    isReadOnly() && readOnlyNote(),
  );
  const profile = html(
    "header",
    { class: "profile" },
    html("div", {}, html("h1", {}, html("bdi", {}, user)), facts),
    writing,
  );
  const listCards = html("div", { class: "columns" }, ...neighbors.map((list) => list.element));
  const details = html("div", { class: "stack", hidden: true }, recommended.element, listCards);

  async function refresh() {
    const score = await getScore(user);
    if (!score) {
      show(
        facts,
        html(
          "p",
          {},
          "There is no such user as “",
          html("bdi", {}, user),
          "”. An id must match exactly. ",
          html("a", { href: "#" }, "See the top users."),
        ),
      );
    } else {
      const [{ following, followers, labels }] = await Promise.all([
        getUser(user),
        recommended.refresh(),
        ...neighbors.map((list) => list.refresh()),
      ]);
      const chips = labels.map((label) =>
        html(
          "a",
          { class: "chip", href: address({ labels: quoteLabel(label) }) },
          html("bdi", {}, label),
        ),
      );
      const degrees = `${count(following)} following · ${plural(followers, "follower")}`;
      const line = `PageRank ${percent(score.score)} · ${degrees}`;
      show(facts, html("p", {}, line), chips.length > 0 && html("p", { class: "chips" }, ...chips));
    }
    writing.hidden = details.hidden = !score;
  }

  document.title = `${user} · liverank`;
  return { element: html("div", { class: "stack" }, profile, details), refresh };
}
