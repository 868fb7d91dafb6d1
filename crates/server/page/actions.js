// The writes that the page makes for the user whom it shows. With a read token they are off.

import { getScore, isReadOnly, write } from "./api.js";
import { attempt, field, form, html, notify } from "./dom.js";

/** Each event with the text of its button, and the words for what it did. */
const WORDS = {
  follow: ["Follow", "now follows"],
  unfollow: ["Unfollow", "no longer follows"],
  hide: ["Hide", "has hidden"],
  unhide: ["Unhide", "no longer hides"],
  unblock: ["Unblock", "no longer blocks"],
};

/** @typedef {keyof typeof WORDS} Kind */

export class Actions {
  /**
   * @param {string} user
   * @param {() => Promise<void>} refresh Shows the effect of a write.
   */
  constructor(user, refresh) {
    this.user = user;
    this.refresh = refresh;
    this.isBusy = false;
  }

  /**
   * @param {Kind} kind
   * @param {string} other
   */
  async run(kind, other) {
    if (this.isBusy) return;
    this.isBusy = true;
    try {
      await write({ [kind]: { follower: this.user, followee: other } });
      notify(html("bdi", {}, this.user), ` ${WORDS[kind][1]} `, html("bdi", {}, other), ".");
      await this.refresh();
    } finally {
      this.isBusy = false;
    }
  }

  /**
   * @param {Kind} kind
   * @param {string} other
   */
  button(kind, other) {
    const [text] = WORDS[kind];
    /** @param {Event} event By the second click of a double click, another row is under the pointer. */
    const click = (event) =>
      event instanceof UIEvent && event.detail <= 1 && attempt(this.run(kind, other));
    const style = kind === "follow" ? "accent" : "quiet";
    return html(
      "button",
      { class: style, "aria-label": `${text} ${other}`, disabled: isReadOnly(), click },
      text,
    );
  }

  /** Follows a known user by their id. */
  followForm() {
    const other = field({
      "aria-label": "The id to follow",
      placeholder: "Follow a user by id",
      required: true,
      disabled: isReadOnly(),
    });
    const follow = async () => {
      // A follow would create a user out of a misspelt id.
      if (!(await getScore(other.value)))
        return notify("There is no user “", html("bdi", {}, other.value), "”.");
      await this.run("follow", other.value);
      other.value = "";
    };
    return form(
      () => attempt(follow()),
      other,
      html("button", { class: "accent", disabled: isReadOnly() }, "Follow"),
    );
  }
}
