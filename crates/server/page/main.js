// Shows the view that the address names, and refreshes it whenever the graph has changed.

import { CallError, getStatus } from "./api.js";
import { address } from "./dom.js";
import { overview } from "./overview.js";
import { showStatus } from "./status.js";
import { userView } from "./user.js";
import { emptyGraph, tokenForm } from "./welcome.js";

const POLL_INTERVAL_MS = 1000;

const main = /** @type {HTMLElement} */ (document.querySelector("main"));
const trouble = /** @type {HTMLElement} */ (document.getElementById("trouble"));
const search = /** @type {HTMLFormElement} */ (document.getElementById("search"));

/** @type {import("./dom.js").View | undefined} Unset while the graph is empty or locked. */
let view;
/** The data set and the position that the page reflects. */
let shownState = "";
let timer = 0;
/** Each poll takes the next number, and gives up once it is no longer the latest. */
let latestPoll = 0;

function openView() {
  const parameters = new URLSearchParams(location.hash.slice(1));
  const user = parameters.get("user");
  const opened = user ? userView(user, parameters) : overview(parameters);
  main.replaceChildren(opened.element);
  return opened;
}

/** @param {string} text Empty if all is well. */
function showTrouble(text) {
  if (trouble.textContent !== text) trouble.textContent = text;
  trouble.hidden = text === "";
  main.classList.toggle("stale", text !== "");
}

/** @param {import("./api.js").Status} status */
async function showGraph(status) {
  if (status.fault) throw new CallError("unavailable", status.fault);
  const state = `${status.dataSet} ${status.appliedPosition}`;
  if (status.users === "0") {
    if (state !== shownState) main.replaceChildren(emptyGraph());
    view = undefined;
    return state;
  }
  showStatus(status);
  if (!view || state !== shownState) {
    view = view || openView();
    await view.refresh();
  }
  return state;
}

/** @param {CallError} error */
function describe({ code, message }) {
  if (code === "unreachable") return "The connection to the server is lost. Trying again…";
  return code === "invalid_argument"
    ? `That cannot be shown: ${message}.`
    : `The server cannot answer: ${message}. Trying again…`;
}

async function poll() {
  const thisPoll = ++latestPoll;
  clearTimeout(timer);
  try {
    const status = await getStatus();
    if (thisPoll !== latestPoll) return;
    const state = await showGraph(status);
    if (thisPoll !== latestPoll) return;
    shownState = state;
    showTrouble("");
  } catch (error) {
    if (!(error instanceof CallError)) throw error;
    if (thisPoll !== latestPoll) return;
    shownState = "";
    if (error.code === "unauthenticated") return askForToken();
    showTrouble(describe(error));
  }
  if (!document.hidden) timer = setTimeout(poll, POLL_INTERVAL_MS);
}

function askForToken() {
  view = undefined;
  showTrouble("");
  main.replaceChildren(tokenForm(poll));
  main.querySelectorAll("input").forEach((input) => input.focus());
}

search.addEventListener("submit", (event) => {
  event.preventDefault();
  location.hash = address({ user: `${new FormData(search).get("user")}` });
  search.reset();
});
window.addEventListener("hashchange", () => {
  [view, shownState] = [undefined, ""];
  main.replaceChildren();
  main.focus({ preventScroll: true });
  poll().then(() => window.scrollTo(0, history.state ? history.state.scrollY : 0));
});
// The browser cannot restore it on Back, since the view is not there yet.
main.addEventListener("click", () => history.replaceState({ scrollY: window.scrollY }, ""));
window.addEventListener("outdated", () => (shownState = ""));
document.addEventListener("visibilitychange", () => {
  // Polling again would clear a token that is being typed.
  if (!document.hidden && !main.querySelector("[type=password]")) poll();
});
poll();
