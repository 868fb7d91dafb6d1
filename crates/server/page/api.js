// The calls of the public API that the page makes. A 64-bit number arrives as a string.

/**
 * @typedef {{user: string, score: number}} Score
 * @typedef {Score & {followedBy: string[], fromTop: boolean}} Recommendation
 * @typedef {{following: string, followers: string, labels: string[]}} User
 * @typedef {{follower: string, followee: string}} Edge
 * @typedef {{users: string[], weights: number[], nextPageToken: string}} Neighbors
 * @typedef {object} Status
 * @property {string} users
 * @property {string} edges
 * @property {string} logPosition
 * @property {string} appliedPosition
 * @property {{edgeChanges: string, skipped: string}} [work]
 * @property {{store: string, shard: string}[]} replicas
 * @property {string} fault
 * @property {string} dataSet
 */

const TOKEN_KEY = "liverank-token";
const TIMEOUT_MS = 8000;
/** The server gives up first and says why. If it is silent for this much longer, it is gone. */
const GRACE_MS = 2000;

let token = sessionStorage.getItem(TOKEN_KEY) || "";
let hasReadToken = false;
let dataSet = "";
/** The position of this page's last write. Every later read waits for it. */
let minPosition = "0";

export class CallError extends Error {
  /**
   * @param {string} code A code of Connect, or "unreachable".
   * @param {string} message
   */
  constructor(code, message) {
    super(message);
    this.code = code;
  }
}

/** @param {string} text It is kept until the tab closes. */
export function setToken(text) {
  token = text;
  sessionStorage.setItem(TOKEN_KEY, text);
}

export const hasToken = () => token !== "";
export const isReadOnly = () => hasReadToken;

/**
 * @param {string} method
 * @param {object} request
 * @returns {Promise<any>}
 */
async function call(method, request) {
  const headers = new Headers({
    "Content-Type": "application/json",
    "Connect-Timeout-Ms": `${TIMEOUT_MS}`,
  });
  if (token) headers.set("Authorization", `Bearer ${token}`);
  const abort = new AbortController();
  const timer = setTimeout(() => abort.abort(), TIMEOUT_MS + GRACE_MS);
  let response, answer;
  try {
    const body = JSON.stringify(request);
    response = await fetch(`liverank.v1.${method}`, {
      method: "POST",
      headers,
      body,
      signal: abort.signal,
    });
    answer = await response.json();
  } catch (_) {
    throw new CallError("unreachable", "the server does not answer");
  } finally {
    clearTimeout(timer);
  }
  if (!response.ok) throw new CallError(answer.code, answer.message);
  hasReadToken = response.headers.get("liverank-access") === "read";
  return answer;
}

/** @type {(method: string, request: object) => Promise<any>} */
const read = (method, request) => call(method, { ...request, minPosition });

/** @returns {Promise<Status>} */
export async function getStatus() {
  const status = await call("AdminService/GetStatus", { listReplicas: true });
  if (status.dataSet && status.dataSet !== dataSet) {
    // Another data set may never reach the position of the last write.
    [dataSet, minPosition] = [status.dataSet, "0"];
  }
  return status;
}

/** @param {object} event */
export async function write(event) {
  minPosition = (await call("GraphService/Write", { events: [event] })).position;
}

/** @type {(user: string) => Promise<User>} */
export const getUser = (user) => read("GraphService/GetUser", { user });

/** @type {(user: string, direction: string, pageSize: number) => Promise<Neighbors>} */
export const listNeighbors = (user, direction, pageSize) =>
  read("GraphService/ListNeighbors", { user, direction, pageSize });

/** @type {(edges: Edge[]) => Promise<boolean[]>} */
export const checkFollows = async (edges) =>
  (await read("GraphService/CheckFollows", { edges })).follows;

/** @type {(user: string) => Promise<Score | undefined>} An unknown user has none. */
export const getScore = async (user) =>
  (await read("RankService/GetScores", { users: [user], refine: true })).scores[0];

/** @type {(request: object) => Promise<Score[]>} */
export const listTop = async (request) => (await read("RankService/ListTop", request)).scores;

/**
 * The random seed is fixed, so that a list changes only when the graph does.
 * @type {(user: string, request: object) => Promise<Recommendation[]>}
 */
export const recommend = async (user, request) =>
  (await read("RankService/Recommend", { seeds: [{ user }], randomSeed: "1", ...request }))
    .recommendations;
