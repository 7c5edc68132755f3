// One picture's tiles. A stale tile is still drawn until its successor has come, so nothing flickers.

import { bitmap } from "./api.js";
import { clamp } from "./viewport.js";

// A browser makes six requests at once, and an edit must not wait behind tiles.
const MOST_LOADING = 3;
const MOST_KEPT = 160;

export class Tiles {
  #kept = new Map();
  #loading = 0;

  constructor(address, size, side, onLoad) {
    Object.assign(this, { address, size, side, onLoad });
    /** The level at which one tile holds all of the picture. */
    this.coarsest = Math.max(0, Math.ceil(Math.log2(Math.max(...size) / side)));
  }

  /** The tiles of a plane that meet a box, which like theirs is [top, left, bottom, right]. */
  covering(plane, wanted, [top, left, bottom, right]) {
    const level = clamp(wanted, 0, this.coarsest);
    const span = this.side * 2 ** level;
    const [width, height] = this.size;
    const tiles = [];
    for (let y = Math.max(0, Math.floor(top / span)) * span; y < Math.min(bottom, height); y += span) {
      for (let x = Math.max(0, Math.floor(left / span)) * span; x < Math.min(right, width); x += span) {
        const path = `${this.address}/${plane}/${level}/${x / span}/${y / span}`;
        const box = [y, x, Math.min(y + span, height), Math.min(x + span, width)];
        const tile = this.#kept.get(path) ?? {
          path,
          plane,
          box,
          image: null,
          state: "stale",
          isLoading: false,
        };
        // Setting it again makes it the last to be dropped.
        this.#kept.delete(path);
        this.#kept.set(path, tile);
        tiles.push(tile);
      }
    }
    return tiles;
  }

  /** Start on the first of these that need it, and drop tiles that have long not been asked for. */
  load(tiles) {
    for (const tile of tiles) {
      if (tile.state === "stale" && !tile.isLoading && this.#loading < MOST_LOADING) this.#fetch(tile);
    }
    for (const tile of [...this.#kept.values()].slice(0, -Math.max(MOST_KEPT, 2 * tiles.length))) {
      tile.image?.close();
      this.#kept.delete(tile.path);
    }
  }

  /** `box` may be null. Failed tiles are to be tried again too. Returns whether any tile was outdated. */
  outdate(box) {
    let isAny = false;
    for (const tile of this.#kept.values()) {
      const meets =
        box && [0, 1].every((axis) => tile.box[axis] < box[axis + 2] && box[axis] < tile.box[axis + 2]);
      if (tile.state === "failed" || (meets && tile.plane !== "original")) {
        tile.state = "stale";
        isAny = true;
      }
    }
    return isAny;
  }

  async #fetch(tile) {
    Object.assign(tile, { state: "current", isLoading: true });
    this.#loading += 1;
    try {
      const image = await bitmap(tile.path);
      tile.image?.close();
      tile.image = image;
    } catch {
      // The next look at the picture says why.
      tile.state = "failed";
    }
    tile.isLoading = false;
    this.#loading -= 1;
    this.onLoad();
  }
}
