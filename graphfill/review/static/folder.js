// The list of pictures, with those that most need a look first.

import { get } from "./api.js";
import { element } from "./panels.js";

/** A row's state, and its words for it. */
function describe(row) {
  if (row.error) return ["failed", "Cannot be shown"];
  if (row.failedWrite) return ["failed", "Not written"];
  if (!row.ready) return ["waiting", "Waiting…"];
  if (row.output === "waiting") return ["waiting", "Writing…"];
  if (row.done) return ["done", "✓ Done"];
  if (row.output === "written") return ["open", "Written, not checked"];
  return row.priority >= 1
    ? ["urgent", "Much to check"]
    : ["open", row.priority ? "Little to check" : "Not done"];
}

export class Folder {
  /** By index. */
  rows = [];
  /** Whether the run writes restored files, and the folder of its masks. */
  writes = false;
  masks = "";
  #items = [];
  /** The indices, as they are listed. */
  #order = [];
  #revision = 0;
  #isSorted = false;

  constructor(list, onOpen) {
    this.list = list;
    this.onOpen = onOpen;
  }

  /** Returns the rows that have changed. */
  async refresh() {
    const { revision, writes, masks, rows } = await get(`folder?since=${this.#revision}`);
    if (revision < this.#revision) return [];
    this.#revision = revision;
    Object.assign(this, { writes, masks });
    for (const row of rows) {
      this.rows[row.index] = row;
      this.#render(row);
      this.#isSorted = false;
    }
    this.#sort();
    return rows;
  }

  get order() {
    return this.#order.map((index) => this.rows[index]);
  }

  get counts() {
    const count = (test) => this.rows.filter(test).length;
    return {
      done: count((row) => row.done),
      waiting: count((row) => !row.ready && !row.error),
      toWrite: count((row) => row.output === "waiting"),
      failed: count((row) => row.error || row.failedWrite),
    };
  }

  get summary() {
    const { done, waiting, toWrite, failed } = this.counts;
    const others = Object.entries({ waiting, "to write": toWrite, failed });
    const more = others.filter(([, number]) => number).map(([words, number]) => `${number} ${words}`);
    return [`${done} of ${this.rows.length} done`, ...more].join(" · ");
  }

  /** The first that is still to be done, other than `index`. */
  firstOpen(index) {
    return this.order.find((row) => !row.done && !row.error && row.index !== index);
  }

  beside(index, step) {
    return this.order[this.#order.indexOf(index) + step];
  }

  /** Only the open picture's row is a stop for Tab, so that a long list is no trap. */
  select(index) {
    for (const [own, item] of this.#items.entries()) {
      item.firstChild.ariaCurrent = own === index;
      item.firstChild.tabIndex = own === index ? 0 : -1;
    }
    this.#items[index].scrollIntoView({ block: "nearest" });
  }

  #render(row) {
    const open = () => this.onOpen(row.index);
    this.#items[row.index] ??= element(
      "li",
      {},
      element("button", { type: "button", title: row.name, onclick: open }),
    );
    const [state, words] = describe(row);
    const thumbnail = element("span", { className: "thumbnail" });
    if (row.thumbnail) thumbnail.style.backgroundImage = `url(pictures/${row.index}/thumbnail)`;
    const label = element(
      "span",
      { className: "words" },
      element("bdi", {}, row.name),
      element("small", {}, words),
    );
    this.#items[row.index].dataset.state = state;
    this.#items[row.index].firstChild.replaceChildren(thumbnail, label);
  }

  #sort() {
    // Rows must not move from under the pointer, or lose the focus.
    if (this.#isSorted || (this.#order.length && this.list.matches(":hover, :focus-within"))) return;
    const rank = (row) => (row.error ? -2 : row.ready ? row.priority : -1);
    this.#order = this.rows.toSorted((one, other) => rank(other) - rank(one)).map((row) => row.index);
    for (const [place, index] of this.#order.entries()) {
      if (this.list.children[place] !== this.#items[index])
        this.list.insertBefore(this.#items[index], this.list.children[place] ?? null);
    }
    this.#isSorted = true;
    this.list.querySelector("[aria-current=true]")?.scrollIntoView({ block: "nearest" });
  }
}
