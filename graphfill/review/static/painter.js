// Draws the picture and its outlines from tiles.

// From this many screen pixels to one of the picture's, each is drawn as a square.
const SQUARE_FROM = 3;
// An outline lies this far outside its mark, which leaves the repair's edge in view.
const GAP = 2;
const CHEQUER = ["#96b4d7", "#c3d7f0"];

const isCurrent = (tile) => tile.state === "current" && !tile.isLoading;

/** Size a canvas to the stage, which clears it. */
export function cleared(canvas, viewport, density) {
  [canvas.width, canvas.height] = viewport.middle.map((half) => Math.max(1, Math.round(2 * half * density)));
  return canvas.getContext("2d");
}

export class Painter {
  #drawn = new Map();
  #spare = [0, 1].map(() => document.createElement("canvas"));

  constructor(picture, outlines, viewport) {
    Object.assign(this, { picture, outlines, viewport });
  }

  /** Returns whether all that is shown is up to date. */
  paint(tiles, plane) {
    const { viewport } = this;
    const [left, top] = viewport.toPicture([0, 0]);
    const [right, bottom] = viewport.toPicture(viewport.middle.map((half) => 2 * half));
    const visible = (name, level) => tiles?.covering(name, level, [top, left, bottom, right]) ?? [];
    const level = Math.floor(-Math.log2(viewport.scale * devicePixelRatio));
    const shown = visible(plane, level);
    const overview = visible(plane, Number.POSITIVE_INFINITY);
    // Marks are only ever enlarged, since reducing could drop one.
    const marks = this.outlines.hidden ? [] : visible("marks", Math.ceil(-Math.log2(viewport.scale)));
    const hasGaps = shown.some((tile) => !tile.image);
    const other = visible(plane === "original" ? "restored" : "original", level);
    tiles?.load([...shown, ...marks, ...other, ...overview.filter((tile) => hasGaps || !tile.image)]);

    const layers = hasGaps ? [...overview, ...shown] : shown;
    if (this.#isDue(this.picture, layers)) this.#show(layers);
    if (this.#isDue(this.outlines, marks)) this.#outline(marks);
    return Boolean(tiles) && [...shown, ...marks].every(isCurrent);
  }

  /** Drawing is slow with no graphics card, so an edit's tiles are drawn once, when all have come. */
  #isDue(canvas, tiles) {
    const { centre, middle, scale } = this.viewport;
    const place = [
      centre,
      middle,
      scale,
      devicePixelRatio,
      tiles.map((tile) => tile.image && tile.path),
    ].join();
    const images = tiles.map((tile) => tile.image);
    const last = this.#drawn.get(canvas);
    const isSame = () => images.every((image, at) => image === last.images[at]);
    if (last?.place === place && (isSame() || !tiles.every(isCurrent))) return false;
    this.#drawn.set(canvas, { place, images });
    return true;
  }

  #show(tiles) {
    const context = cleared(this.picture, this.viewport, devicePixelRatio);
    const zoom = this.viewport.scale * devicePixelRatio;
    context.imageSmoothingEnabled = zoom < SQUARE_FROM;
    context.imageSmoothingQuality = zoom > 1 ? "high" : "low";
    context.fillStyle = chequer(context);
    this.#draw(context, tiles, devicePixelRatio, true);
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
