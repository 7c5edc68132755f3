// The open picture: what the server last said of it, and the edits on their way there, one at a time.

import { get, post } from "./api.js";
import { Tiles } from "./tiles.js";

export class Picture {
  view = null;
  tiles = null;
  /** Why it cannot be shown now. */
  error = null;
  /** The names of the edits that are not yet answered. */
  pending = [];
  #queue = Promise.resolve();
  #sent = 0;

  constructor(index, onChange) {
    this.index = index;
    this.address = `pictures/${index}`;
    this.onChange = onChange;
  }

  get isEditable() {
    return Boolean(this.view?.ready) && !this.error;
  }

  /** Returns whether someone else has changed the mask. */
  async refresh() {
    if (this.pending.length) return false;
    const [sent, before] = [this.#sent, this.view];
    try {
      const view = await get(this.#since(this.address));
      // An edit that set out meanwhile brings a later view.
      if (sent !== this.#sent || view.serial < this.view?.serial) return false;
      this.#take(view);
      return Boolean(before?.ready) && before.version !== view.version;
    } catch (error) {
      this.error = error.message;
      this.onChange();
      return false;
    }
  }

  /** Resolves to whether the mask has changed. */
  edit(action, details = {}) {
    const send = async () => {
      const { version } = this.view;
      try {
        this.#take(await post(this.#since(`${this.address}/${action}`), { version, ...details }));
        return version !== this.view.version;
      } finally {
        this.pending.shift();
        this.onChange();
      }
    };
    this.#sent += 1;
    this.pending.push(action);
    this.onChange();
    const answer = this.#queue.then(send);
    this.#queue = answer.catch(() => {});
    return answer;
  }

  spots() {
    return get(`${this.address}/spots`);
  }

  #since(path) {
    return `${path}?since=${this.view?.serial ?? 0}`;
  }

  #take(view) {
    this.tiles ??= new Tiles(this.address, view.size, view.tile, this.onChange);
    const isOutdated = this.tiles.outdate(view.changed);
    const isSame = !isOutdated && !this.error && JSON.stringify(view) === JSON.stringify(this.view);
    this.view = view;
    this.error = null;
    if (!isSame) this.onChange();
  }
}
