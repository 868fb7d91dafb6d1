// Finds how a user is connected to their recommendations, and chooses the paths to draw.

import { checkFollows, listNeighbors, recommend } from "./api.js";

/**
 * @typedef {import("./api.js").Recommendation} Recommendation
 * @typedef {Recommendation & {followsUser: boolean, detour?: [string, string]}} Explained
 *   `detour` has the two users between, where no path has only one.
 * @typedef {{via: (string | null)[], to: string}} Path
 *   `via` has the users between. `null` stands for all the followees who are not drawn.
 */

/** With 16 recommendations, that stays within the API's 1,000 candidates. */
const FOLLOWERS_TRIED = 60;
const MAX_FOLLOWEES_DRAWN = 10;
/** Beyond this many lines to the recommendations, each keeps only a few. */
const MAX_LINES = 40;
const FEW_LINES = 3;

/**
 * @param {string} user
 * @param {Recommendation[]} recommendations
 * @returns {Promise<Explained[]>}
 */
export async function explain(user, recommendations) {
  const far = recommendations.filter(
    ({ followedBy, fromTop }) => followedBy.length === 0 && !fromTop,
  );
  const [followsUser, detours] = await Promise.all([
    checkFollows(recommendations.map((found) => ({ follower: found.user, followee: user }))),
    findDetours(user, [...new Set(far.map((found) => found.user))]),
  ]);
  return recommendations.map((found, index) => ({
    ...found,
    followsUser: followsUser[index],
    detour: detours.get(found.user),
  }));
}

/**
 * Looks among the followers of each of `targets` for the one closest to `user`.
 * @param {string} user
 * @param {string[]} targets
 */
async function findDetours(user, targets) {
  /** @type {Map<string, [string, string]>} */
  const detours = new Map();
  const followers = await Promise.all(
    targets.map((target) => listNeighbors(target, "DIRECTION_FOLLOWERS", FOLLOWERS_TRIED)),
  );
  const candidates = [...new Set(followers.flatMap((page) => page.users))];
  if (candidates.length === 0) return detours;
  const ranked = await recommend(user, { candidates, limit: candidates.length, explain: 1 });
  targets.forEach((target, index) => {
    const best = ranked.find(
      (found) => found.followedBy.length > 0 && followers[index].users.includes(found.user),
    );
    if (best) detours.set(target, [best.followedBy[0], best.user]);
  });
  return detours;
}

/**
 * The followees that lead to the most recommendations. First come those that lead to one which no
 * earlier followee does.
 * @param {Explained[]} targets
 */
function chooseFollowees(targets) {
  /** @type {Map<string, string[]>} */
  const leadsTo = new Map();
  for (const { user, followedBy, detour } of targets) {
    for (const followee of detour ? [detour[0]] : followedBy)
      leadsTo.set(followee, [...(leadsTo.get(followee) || []), user]);
  }
  const [chosen, reached] = [new Set(), new Set()];
  /** @type {(entry: [string, string[]]) => number} */
  const worth = ([, users]) =>
    users.filter((user) => !reached.has(user)).length * targets.length + users.length;
  // One other is as easily drawn as summed up.
  const room = leadsTo.size <= MAX_FOLLOWEES_DRAWN + 1 ? leadsTo.size : MAX_FOLLOWEES_DRAWN;
  while (chosen.size < room) {
    const [followee, users] = [...leadsTo].reduce((best, entry) =>
      worth(entry) > worth(best) ? entry : best,
    );
    chosen.add(followee);
    users.forEach((user) => reached.add(user));
    leadsTo.delete(followee);
  }
  return { chosen, others: leadsTo.size };
}

/**
 * @param {Explained[]} targets
 * @returns {{paths: Path[], others: number}} `others` counts the followees who are not drawn.
 */
export function choosePaths(targets) {
  const { chosen, others } = chooseFollowees(targets);
  /** @type {(followee: string) => string | null} */
  const drawn = (followee) => (chosen.has(followee) ? followee : null);
  const ways = targets.map(({ followedBy }) => [...new Set(followedBy.map(drawn))]);
  const isThinned = ways.flat().length > MAX_LINES;
  /** @type {Map<string | null, number>} */
  const uses = new Map();
  /** @type {(followee: string | null) => number} */
  const usesOf = (followee) => uses.get(followee) || 0;
  const paths = targets.flatMap(({ user, detour }, index) => {
    if (detour) return [{ via: [drawn(detour[0]), detour[1]], to: user }];
    if (ways[index].length === 0) return [{ via: [], to: user }];
    const kept = isThinned
      ? ways[index].sort((a, b) => usesOf(a) - usesOf(b)).slice(0, FEW_LINES)
      : ways[index];
    kept.forEach((followee) => uses.set(followee, usesOf(followee) + 1));
    return kept.map((followee) => ({ via: [followee], to: user }));
  });
  return { paths, others };
}
