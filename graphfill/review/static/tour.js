// Steps through a picture's large repairs and doubtful suspects. The list is fixed at the first step.

// A spot takes up about this share of the stage, within these zooms.
const SHARE = 0.4;
const MOST_ZOOM = 5;

export class Tour {
  #spots = null;
  #place = -1;

  constructor(picture, viewport) {
    Object.assign(this, { picture, viewport });
  }

  /** Show the spot `step` places on, and return the words for it. Past either end, it shows the whole picture. */
  async go(step) {
    this.#spots ??= this.picture.spots();
    const spots = await this.#spots.catch((error) => {
      this.#spots = null;
      throw error;
    });
    this.#place += step;
    const spot = spots[this.#place];
    if (!spot) {
      [this.#spots, this.#place] = [null, -1];
      this.viewport.fit();
      return spots.length
        ? "That was every large repair and suspect. Look over the whole, and press Done."
        : "No large repair or suspect is left to check.";
    }
    const [top, left, bottom, right] = spot.box;
    const scales = [right - left, bottom - top].map(
      (side, axis) => (2 * SHARE * this.viewport.middle[axis]) / side,
    );
    const scale = Math.max(Math.min(...scales, MOST_ZOOM), this.viewport.fitting);
    this.viewport.show([spot.x + 0.5, spot.y + 0.5], scale);
    const what = spot.is_repair
      ? "a large repair. Hold O to see what was there; Enter undoes it"
      : "in doubt, so left alone. Enter repairs it";
    return `${this.#place + 1} of ${spots.length}: ${what}, and N goes on.`;
  }
}
