// The open picture: what the server last said of it, and the edits on their way there, one at a time.

import { get, post } from "./api.js";
import { Tiles } from "./tiles.js";

export class Picture {
  /** Each picture with unanswered edits, by its index. It is taken up again if the user comes back. */
  static busy = new Map();

  /** Resolves, once every edit is answered, to whether all were saved. */
  static async allSaved() {
    const edits = [...Picture.busy.values()].flatMap((each) => each.pending);
    return (await Promise.allSettled(edits.map((each) => each.answer))).every((each) => !each.reason);
  }

  view = null;
  tiles = null;
  /** Why it cannot be shown now. */
  error = null;
  /** The edits that are not yet answered, each with its `action` and `details`. */
  pending = [];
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

  isPending(action) {
    return this.pending.some((each) => each.action === action);
  }

  /** Resolves to the view before it. If it fails, so do the edits that wait behind it and build on it. */
  edit(action, details = {}) {
    const last = this.pending.at(-1);
    // A slider's later place supersedes one that has not set out yet.
    if (this.pending.length > 1 && details.kind && last.details.kind === details.kind) {
      last.details = details;
      return last.answer;
    }
    const edit = { action, details };
    const send = async () => {
      const before = this.view;
      const body = { version: before.version, ...edit.details };
      this.#take(await post(this.#since(`${this.address}/${action}`), body));
      return before;
    };
    edit.answer = (last?.answer.then(send) ?? send()).finally(() => {
      this.pending.shift();
      if (!this.pending.length) Picture.busy.delete(this.index);
      this.onChange();
    });
    this.#sent += 1;
    this.pending.push(edit);
    Picture.busy.set(this.index, this);
    this.onChange();
    return edit.answer;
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
