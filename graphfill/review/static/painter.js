// Draws the picture and its outlines from tiles.

// From this many screen pixels to one of the picture's, each is drawn as a square.
const SQUARE_FROM = 3;
// An outline lies this far outside its mark, which leaves the repair's edge in view.
const GAP = 2;
const CHEQUER = ["#96b4d7", "#c3d7f0"];

/** Size a canvas to the stage, which clears it. */
export function cleared(canvas, viewport, density) {
  [canvas.width, canvas.height] = viewport.middle.map((half) => Math.max(1, Math.round(2 * half * density)));
  return canvas.getContext("2d");
}

export class Painter {
  #spare = [0, 1].map(() => document.createElement("canvas"));

  constructor(picture, outlines, viewport) {
    Object.assign(this, { picture, outlines, viewport });
  }

  /** Returns whether all that it drew was up to date. */
  paint(tiles, plane) {
    const { viewport } = this;
    const context = cleared(this.picture, viewport, devicePixelRatio);
    if (!tiles) {
      cleared(this.outlines, viewport, 1);
      return false;
    }
    const [left, top] = viewport.toPicture([0, 0]);
    const [right, bottom] = viewport.toPicture(viewport.middle.map((half) => 2 * half));
    const visible = (name, level) =>
      tiles.covering(name, Math.min(Math.max(level, 0), tiles.coarsest), [top, left, bottom, right]);
    const level = Math.floor(-Math.log2(viewport.scale * devicePixelRatio));
    const shown = visible(plane, level);
    const overview = visible(plane, tiles.coarsest);
    // Marks are only ever enlarged, since reducing could drop one.
    const marks = visible("marks", Math.ceil(-Math.log2(viewport.scale)));

    context.imageSmoothingEnabled = viewport.scale * devicePixelRatio < SQUARE_FROM;
    context.imageSmoothingQuality = "high";
    context.fillStyle = chequer(context);
    const hasGaps = shown.some((tile) => !tile.image);
    this.#draw(context, hasGaps ? [...overview, ...shown] : shown, devicePixelRatio, true);
    this.#outline(marks);

    const needed = [...shown, ...marks];
    const other = visible(plane === "original" ? "restored" : "original", level);
    tiles.load([...needed, ...other, ...overview.filter((tile) => hasGaps || !tile.image)]);
    return needed.every((tile) => tile.state === "current" && !tile.isLoading);
  }

  #draw(context, tiles, density, hasGround) {
    for (const { image, box } of tiles.filter((tile) => tile.image)) {
      // Corners on whole pixels leave no seam between tiles.
      const [x, y, right, bottom] = [
        [box[1], box[0]],
        [box[3], box[2]],
      ]
        .flatMap((point) => this.viewport.toScreen(point))
        .map((at) => Math.round(at * density));
      if (hasGround) context.fillRect(x, y, right - x, bottom - y);
      context.drawImage(image, x, y, right - x, bottom - y);
    }
  }

  /** The marks grown by the gap and a pixel, less the marks grown by the gap. */
  #outline(tiles) {
    const [grown, wide] = this.#spare.map((canvas) => cleared(canvas, this.viewport, 1));
    const context = cleared(this.outlines, this.viewport, 1);
    if (this.outlines.hidden) return;
    grown.imageSmoothingEnabled = false;
    this.#draw(grown, tiles, 1, false);
    for (let shift = -GAP; shift <= GAP; shift += 1) wide.drawImage(grown.canvas, shift, 0);
    for (let shift = -GAP; shift <= GAP; shift += 1) grown.drawImage(wide.canvas, 0, shift);
    for (const shift of [
      [-1, 0],
      [1, 0],
      [0, -1],
      [0, 1],
    ])
      context.drawImage(grown.canvas, ...shift);
    context.globalCompositeOperation = "destination-out";
    context.drawImage(grown.canvas, 0, 0);
  }
}

/** What shows where the picture is transparent. It is tinted, so that it cannot be taken for grey data. */
function chequer(context) {
  const cell = new OffscreenCanvas(16, 16).getContext("2d");
  for (const x of [0, 1]) {
    for (const y of [0, 1]) {
      cell.fillStyle = CHEQUER[(x + y) % 2];
      cell.fillRect(8 * x, 8 * y, 8, 8);
    }
  }
  return context.createPattern(cell.canvas, "repeat");
}
