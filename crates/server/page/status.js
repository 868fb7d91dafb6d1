// The figures above the top users: the graph's size, the write rate, the lag and the gate.

import { html, show } from "./dom.js";
import { count, percent, plural } from "./words.js";

/** The write rate is an average over this time. */
const RATE_WINDOW_MS = 5000;

export const statusElement = html("dl", { class: "figures" });

/** @type {{at: number, changes: number}[]} */
let samples = [];

/** @type {(changes: number) => number | undefined} Changes for each second. */
function writeRate(changes) {
  const at = performance.now();
  // A store that restarts counts from zero again.
  samples = samples.filter(
    (sample) => sample.at > at - RATE_WINDOW_MS && sample.changes <= changes,
  );
  samples.push({ at, changes });
  return samples.length > 1
    ? (1000 * (changes - samples[0].changes)) / (at - samples[0].at)
    : undefined;
}

/** @type {(name: string, value: string, note: string) => HTMLElement} */
const figure = (name, value, note) =>
  html(
    "div",
    {},
    html("dt", {}, name),
    html("dd", { class: "value" }, value),
    html("dd", { class: "aside" }, note),
  );

/** @param {import("./api.js").Status} status */
export function showStatus({ users, edges, logPosition, appliedPosition, work, replicas }) {
  const [changes, skipped] = work ? [Number(work.edgeChanges), Number(work.skipped)] : [0, 0];
  // Each shard of the PageRank Store counts every change.
  const shards = new Set(
    replicas.filter(({ store }) => store === "pagerank-store").map(({ shard }) => shard),
  );
  const rate = writeRate(changes / Math.max(shards.size, 1));
  const lag = Math.max(Number(logPosition) - Number(appliedPosition), 0);
  show(
    statusElement,
    figure("Users", count(users), "in the graph"),
    figure("Follows", count(edges), `${(Number(edges) / Number(users)).toFixed(1)} for each user`),
    figure(
      "Write rate",
      rate === undefined ? "–" : `${count(rate < 10 ? rate.toFixed(1) : Math.round(rate))}/s`,
      "follows and unfollows",
    ),
    figure("Lag", plural(lag, "write"), lag ? "not yet in the ranks" : "the ranks are current"),
    figure(
      "Stopped at the gate",
      changes ? percent(skipped / changes, 2) : "–",
      changes ? "of changes moved no walk" : "no change yet",
    ),
  );
}
