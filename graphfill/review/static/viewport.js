// Which part of the picture is on the stage. Screen positions are in CSS pixels from the stage's corner.

const MOST_ZOOM = 48;
const FIT_MARGIN = 8;

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

export class Viewport {
  size = [1, 1];
  /** The picture's point in the middle of the stage. */
  centre = [0, 0];
  scale = 1;
  #isFitted = true;

  constructor(stage, onChange) {
    this.stage = stage;
    this.onChange = onChange;
    new ResizeObserver(() => (this.#isFitted ? this.fit() : onChange())).observe(stage);
  }

  get middle() {
    return [this.stage.clientWidth / 2, this.stage.clientHeight / 2];
  }

  get fitting() {
    return Math.min(
      ...this.middle.map((half, axis) => Math.max(2 * (half - FIT_MARGIN), 1) / this.size[axis]),
      MOST_ZOOM,
    );
  }

  toScreen(point) {
    return this.middle.map((half, axis) => half + (point[axis] - this.centre[axis]) * this.scale);
  }

  toPicture(position) {
    return this.middle.map((half, axis) => this.centre[axis] + (position[axis] - half) / this.scale);
  }

  fit(size = this.size) {
    this.size = size;
    this.show(
      size.map((side) => side / 2),
      this.fitting,
    );
    this.#isFitted = true;
  }

  /** Any pixel can be brought to the middle, where the keyboard aims. */
  show(centre, scale = this.scale) {
    this.scale = this.#allowed(scale);
    this.centre = centre.map((at, axis) => clamp(at, 0, this.size[axis]));
    this.#isFitted = false;
    this.onChange();
  }

  pan(shift) {
    this.show(this.centre.map((at, axis) => at - shift[axis] / this.scale));
  }

  /** The point under `position` stays where it is. */
  zoom(factor, position = this.middle) {
    const point = this.toPicture(position);
    const scale = this.#allowed(this.scale * factor);
    this.show(
      this.middle.map((half, axis) => point[axis] - (position[axis] - half) / scale),
      scale,
    );
  }

  #allowed(scale) {
    return clamp(scale, Math.min(this.fitting / 2, 1 / devicePixelRatio), MOST_ZOOM);
  }
}
