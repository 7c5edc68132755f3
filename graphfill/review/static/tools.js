// The tools, and the gesture that is being made with one: by pointer or by keyboard, in screen positions.

import { cleared } from "./painter.js";

/** `takes` is a "click", the two "ends" of a line, or a "stroke". `missed` is said when it changes nothing. */
export const TOOLS = {
  pick: {
    takes: "click",
    hint: "Click a magenta outline to undo its repair, or a cyan one to repair it. Drag to move, and scroll to zoom.",
    missed: "Nothing is marked there. To repair it, use Brush, Trace or Grow.",
  },
  brush: { takes: "stroke", isSized: true, ink: "#f0f8", hint: "Paint over what is to be repaired." },
  eraser: {
    takes: "stroke",
    isSized: true,
    ink: "#fff8",
    hint: "Paint over a repair to bring the original back.",
  },
  trace: {
    takes: "ends",
    ink: "#f0f",
    hint: "Click one end of a crack or a wire, and then the other. Take a winding one in parts.",
  },
  grow: {
    takes: "stroke",
    ink: "#f0f",
    hint: "Scribble on a flake or an object. If it grows too far, scribble on what you want back.",
  },
};

// In screen pixels: how far off a click may be, and how far a press may move and still be one.
const REACH = 9;
export const CLICK_SLACK = 5;
// The server's limits
const MOST_POINTS = 2000;
const LARGEST_RADIUS = 2000;

export class Gestures {
  name = "pick";
  size = 16;
  /** Where the tool is, or null, and whether the keyboard put it there. */
  aim = null;
  isKeyed = false;
  #stroke = null;
  #sent = new Set();

  /** `send(name, details)` makes the edit, and resolves when it is shown. */
  constructor(canvas, viewport, send, onPress) {
    Object.assign(this, { canvas, viewport, send, onPress });
  }

  get tool() {
    return TOOLS[this.name];
  }

  get hint() {
    return this.#stroke?.name === "trace" ? "Now click its other end. Esc starts again." : this.tool.hint;
  }

  choose(name) {
    this.name = name;
    this.cancel();
  }

  press(position, name = this.name) {
    const point = this.viewport.toPicture(position);
    const radius = Math.min(
      (TOOLS[name].isSized ? this.size / 2 : REACH) / this.viewport.scale,
      LARGEST_RADIUS,
    );
    // A line's first end waits here for its second.
    if (this.#stroke?.name !== name) this.#stroke = { name, radius, points: [point] };
    this.onPress();
    this.move(position);
  }

  move(position, isKeyed = this.isKeyed) {
    Object.assign(this, { aim: position, isKeyed });
    const stroke = this.#stroke;
    if (
      position &&
      stroke &&
      TOOLS[stroke.name].takes === "stroke" &&
      this.#distance(stroke.points.at(-1)) > (stroke.radius * this.viewport.scale) / 4
    ) {
      stroke.points.push(this.viewport.toPicture(position));
    }
    this.draw();
  }

  async release() {
    const stroke = this.#stroke;
    if (!stroke) return;
    const { takes } = TOOLS[stroke.name];
    if (takes === "ends" && this.#distance(stroke.points[0]) <= CLICK_SLACK) return;
    if (takes !== "click" && this.aim) stroke.points.push(this.viewport.toPicture(this.aim));
    this.#stroke = null;
    this.#sent.add(stroke);
    const step = Math.ceil(stroke.points.length / MOST_POINTS);
    await this.send(stroke.name, {
      radius: stroke.radius,
      points: stroke.points.filter((_, at) => at % step === 0),
    });
    this.#sent.delete(stroke);
    this.draw();
  }

  /** Drop the gesture. `keepsEnd` spares a line's first end, so that the picture can be moved before the second. */
  cancel(keepsEnd = false) {
    if (!(keepsEnd && TOOLS[this.#stroke?.name]?.takes === "ends")) this.#stroke = null;
    this.draw();
  }

  draw() {
    const context = cleared(this.canvas, this.viewport, devicePixelRatio);
    context.scale(devicePixelRatio, devicePixelRatio);
    context.lineCap = context.lineJoin = "round";
    for (const stroke of [...this.#sent, this.#stroke]) {
      if (stroke && TOOLS[stroke.name].ink) this.#drawStroke(context, stroke);
    }
    if (this.aim && (this.tool.isSized || this.isKeyed)) this.#drawAim(context);
  }

  #distance(point) {
    const [x, y] = this.viewport.toScreen(point);
    return this.aim ? Math.hypot(x - this.aim[0], y - this.aim[1]) : 0;
  }

  #drawStroke(context, stroke) {
    const { ink, isSized, takes } = TOOLS[stroke.name];
    const positions = stroke.points.map((point) => this.viewport.toScreen(point));
    if (stroke === this.#stroke && this.aim) positions.push(this.aim);
    context.strokeStyle = ink;
    context.lineWidth = isSized ? 2 * stroke.radius * this.viewport.scale : 2;
    context.setLineDash(takes === "ends" ? [2, 6] : []);
    context.beginPath();
    context.moveTo(positions[0][0] - 0.01, positions[0][1]);
    for (const position of positions) context.lineTo(...position);
    context.stroke();
    context.setLineDash([]);
    if (takes === "ends") context.strokeRect(positions[0][0] - 3, positions[0][1] - 3, 6, 6);
  }

  /** A ring for a brush. For the keyboard also four ticks, which leave the middle in view. */
  #drawAim(context) {
    const [x, y] = this.aim;
    context.beginPath();
    if (this.tool.isSized) context.arc(x, y, this.size / 2, 0, 2 * Math.PI);
    for (const [across, down] of this.isKeyed
      ? [
          [1, 0],
          [-1, 0],
          [0, 1],
          [0, -1],
        ]
      : []) {
      context.moveTo(x + 22 * across, y + 22 * down);
      context.lineTo(x + 36 * across, y + 36 * down);
    }
    for (const [colour, width] of [
      ["#000", 3],
      ["#fff", 1],
    ]) {
      context.strokeStyle = colour;
      context.lineWidth = width;
      context.stroke();
    }
  }
}
