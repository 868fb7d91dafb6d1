// Numbers and reasons as the page words them.

import { userLink } from "./dom.js";

/** @typedef {import("./dom.js").Child} Child */

/** The most users that the API names as following one recommendation. */
export const MAX_EXPLAIN = 100;
const MAX_NAMES = 2;

/** @type {(number: number | string) => string} */
export const count = (number) => Number(number).toLocaleString("en");

/** @type {(number: number | string, noun: string, nouns?: string) => string} */
export const plural = (number, noun, nouns = `${noun}s`) =>
  `${count(number)} ${Number(number) === 1 ? noun : nouns}`;

/** @type {(share: number, digits?: number) => string} */
export const percent = (share, digits = 3) =>
  share.toLocaleString("en", {
    style: "percent",
    minimumSignificantDigits: share ? digits : 1,
    maximumSignificantDigits: digits,
  });

/**
 * Such as "dara and chen", or "dara, chen and 5 others".
 * @param {string[]} users
 * @returns {Child[]}
 */
function names(users) {
  const named = users.length > MAX_NAMES + 1 ? users.slice(0, MAX_NAMES) : users;
  /** @type {Child[]} */
  const parts = named.map(userLink);
  if (named.length < users.length) {
    parts.push(`${users.length - named.length}${users.length === MAX_EXPLAIN ? "+" : ""} others`);
  }
  return parts.flatMap((part, index) => [
    index > 0 && (index === parts.length - 1 ? " and " : ", "),
    part,
  ]);
}

/**
 * @param {import("./paths.js").Explained} explained
 * @returns {Child[]}
 */
export function reason({ followedBy, followsUser, detour, fromTop }) {
  /** @type {Child[]} */
  let way = [];
  if (followedBy.length > 0) way = ["followed by ", ...names(followedBy)];
  else if (detour) way = ["through ", userLink(detour[0]), ", who follows ", userLink(detour[1])];
  if (followsUser) return ["follows you", way.length > 0 && "; ", ...way];
  if (fromTop) return ["among the top users"];
  return way.length > 0 ? way : ["further out in the graph"];
}

/** @type {(label: string) => string} The label as it is typed into the filter. */
export const quoteLabel = (label) =>
  /^[-"\s]|,|\s$/.test(label) ? `"${label.replace(/"/g, '""')}"` : label;
