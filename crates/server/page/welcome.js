// What stands in place of the graph: the question for a token, and the way to fill an empty server.

import { hasToken, setToken } from "./api.js";
import { aside, field, form, html } from "./dom.js";

/** @param {() => void} onToken */
export function tokenForm(onToken) {
  // A header can hold nothing but these characters.
  const token = field({
    type: "password",
    "aria-label": "Token",
    placeholder: "Token",
    required: true,
    pattern: "[ -~]+",
  });
  const submit = () => {
    setToken(token.value.trim());
    onToken();
  };
  return html(
    "section",
    { class: "card welcome" },
    html(
      "h1",
      {},
      hasToken() ? "The server does not know that token" : "This server needs a token",
    ),
    html(
      "p",
      {},
      "A read token shows everything. A write token also lets you follow, unfollow and hide.",
    ),
    form(submit, token, html("button", { class: "accent" }, "Continue")),
    aside("It stays in this tab until you close it."),
  );
}

export function emptyGraph() {
  const server = location.protocol === "https:" ? location.origin : location.host;
  const curl = [
    `curl ${location.origin}/liverank.v1.GraphService/Write`,
    ...(hasToken() ? ['-H "Authorization: Bearer $LIVERANK_TOKEN"'] : []),
    `--json '{"events": [{"follow": {"follower": "ada", "followee": "bruno"}}]}'`,
  ];
  return html(
    "section",
    { class: "card welcome" },
    html("h1", {}, "The graph is empty"),
    html(
      "p",
      {},
      "Load a file with a follower and a followee in each row: CSV, JSON, Parquet, GraphML and more.",
    ),
    html("pre", { tabindex: 0 }, `liverank import follows.csv --server ${server}`),
    html("p", {}, "Or write a first follow."),
    html("pre", { tabindex: 0 }, curl.join(" \\\n  ")),
    aside("The graph appears here as soon as it has a user."),
  );
}
