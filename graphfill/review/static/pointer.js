// A mouse, a pen, a trackpad or fingers on the stage: each either uses the tool or moves the picture.

import { CLICK_SLACK } from "./tools.js";
import { clamp } from "./viewport.js";

const ERASER_END = 32;
// A wheel's first step is at least this long, and a trackpad's is shorter. Steps this close are one gesture.
const NOTCH = 40;
const SAME_GESTURE_MS = 250;

const between = (one, other) => one.map((at, axis) => at - other[axis]);

/** `isSpaceHeld()` says whether a drag is to move the picture, whatever the tool. */
export function watchPointers(canvas, viewport, gestures, isSpaceHeld) {
  const pressed = new Map();
  let start = null;
  let isMoving = false;
  let hasPen = false;

  function positionOf(event) {
    const { left, top } = canvas.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top];
  }

  canvas.addEventListener("pointerdown", (event) => {
    hasPen ||= event.pointerType === "pen";
    // The hand that holds a pen rests on the screen.
    if (hasPen && event.pointerType === "touch" && pressed.size && !isMoving) return;
    canvas.setPointerCapture(event.pointerId);
    start = positionOf(event);
    pressed.set(event.pointerId, start);
    const isEraser = event.buttons & ERASER_END;
    isMoving =
      pressed.size > 1 ||
      isSpaceHeld() ||
      (event.button !== 0 && !isEraser) ||
      (hasPen && event.pointerType === "touch");
    gestures.move(start, false);
    if (isMoving) gestures.cancel(true);
    else gestures.press(start, isEraser ? "eraser" : undefined);
  });

  canvas.addEventListener("pointermove", (event) => {
    hasPen ||= event.pointerType === "pen";
    const [position, last] = [positionOf(event), pressed.get(event.pointerId)];
    if (pressed.size && !last) return;
    const isDragged = last && Math.hypot(...between(position, start)) > CLICK_SLACK;
    if (isDragged && gestures.tool.takes === "click" && !(event.buttons & ERASER_END)) {
      isMoving = true;
      gestures.cancel();
    }
    if (last && isMoving) {
      pressed.set(event.pointerId, position);
      const other = [...pressed.values()].find((each) => each !== position);
      if (other)
        viewport.zoom(
          Math.hypot(...between(position, other)) / (Math.hypot(...between(last, other)) || 1),
          position,
        );
      viewport.pan(between(position, last).map((shift) => shift / pressed.size));
    }
    gestures.move(position, false);
  });

  canvas.addEventListener("pointerup", (event) => {
    if (pressed.delete(event.pointerId) && !isMoving) gestures.release();
  });
  canvas.addEventListener("pointercancel", (event) => {
    if (pressed.delete(event.pointerId)) gestures.cancel();
  });
  canvas.addEventListener("pointerleave", () => gestures.isKeyed || gestures.move(null));
  canvas.addEventListener("contextmenu", (event) => event.preventDefault());

  let lastWheel = Number.NEGATIVE_INFINITY;
  let isWheel = false;
  canvas.addEventListener(
    "wheel",
    (event) => {
      event.preventDefault();
      const { deltaX, deltaY, timeStamp } = event;
      if (timeStamp - lastWheel > SAME_GESTURE_MS) isWheel = deltaX === 0 && Math.abs(deltaY) >= NOTCH;
      lastWheel = timeStamp;
      // A trackpad's pinch arrives as a wheel with Ctrl.
      if (isWheel || event.ctrlKey) viewport.zoom(Math.exp(-clamp(deltaY, -25, 25) / 100), positionOf(event));
      else viewport.pan([-deltaX, -deltaY]);
    },
    { passive: false },
  );
}
