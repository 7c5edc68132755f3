// Joins the parts of the page, and holds its table of commands.

import { post, UNREACHABLE } from "./api.js";
import { bindCommands } from "./commands.js";
import { Folder } from "./folder.js";
import { Painter } from "./painter.js";
import { alertOf, button, byId, showFolder, showHint, shownAlert, showPanel, showPicture } from "./panels.js";
import { Picture } from "./picture.js";
import { watchPointers } from "./pointer.js";
import { Gestures, TOOLS } from "./tools.js";
import { Tour } from "./tour.js";
import { Viewport } from "./viewport.js";

// In milliseconds: how often the server is asked for news, while work is under way and otherwise.
const BUSY_POLL = 200;
const IDLE_POLL = 1000;
const ARROWS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

const stage = byId("stage");
const size = byId("size").control;
const viewport = new Viewport(stage, redraw);
const painter = new Painter(byId("picture"), byId("outlines"), viewport);
const gestures = new Gestures(byId("cursor"), viewport, edit, () => say(null));
const folder = new Folder(byId("pictures"), open);

/** What formats could not keep is said once, for the first file. */
const warned = new Set();
let picture = null;
let tour = null;
let plane = "restored";
/** Words that take the place of the tool's hint, until the next command or edit. */
let remark = null;
let isSpaceHeld = false;
let hasQuit = false;
let frame = null;
let wake = () => {};

function open(index) {
  if (index === undefined || index === picture?.index) return;
  picture = Picture.busy.get(index) ?? new Picture(index, redraw);
  tour = new Tour(picture, viewport);
  remark = null;
  history.replaceState(null, "", `#${index}`);
  document.title = `${folder.rows[index].name} · graphfill review`;
  folder.select(index);
  gestures.cancel();
  if (gestures.isKeyed) gestures.move(null);
  redraw();
  wake();
}

function say(words) {
  remark = words;
  redraw();
}

function redraw() {
  stage.ariaBusy = true;
  frame ??= requestAnimationFrame(() => {
    frame = null;
    if (picture && !hasQuit) draw();
  });
}

function draw() {
  const { view, tiles } = picture;
  const row = folder.rows[picture.index];
  const error = row.error ?? (picture.error === UNREACHABLE ? null : picture.error);
  if (tiles && viewport.size !== tiles.size) viewport.fit(tiles.size);
  const isCurrent = painter.paint(tiles, plane);
  gestures.draw();
  showPanel(error && `${row.name} cannot be shown`, error ?? "");
  showPicture(picture, row.error ?? picture.error, adjust);
  showHint(error ? "Choose another picture in the list." : (remark ?? hintFor(view)));
  byId("zoom").value = `${Math.round(100 * viewport.scale * devicePixelRatio)}%`;
  byId("badge").hidden = plane !== "original";
  byId("size").hidden = !gestures.tool.isSized;
  byId("cursor").style.cursor = isSpaceHeld ? "grab" : gestures.name === "pick" ? "default" : "crosshair";
  for (const name in TOOLS) button(name).ariaPressed = name === gestures.name;
  stage.ariaBusy = !error && (frame !== null || !isCurrent || !view.ready || picture.pending.length > 0);
}

function hintFor(view) {
  if (!view?.ready) return view ? "Looking for damage in this picture…" : "";
  if (view.problem) return `This is only a draft. ${view.problem}`;
  const isBlank = !view.marked && gestures.name === "pick";
  return isBlank
    ? "Nothing is marked. Paint over damage with Brush, follow a crack with Trace, or scribble on an object with Grow."
    : gestures.hint;
}

/** What a pick has done, since it may be out of sight, or why an edit has done nothing. */
function remarkOn(action, before, after) {
  if (before.version === after.version) return TOOLS[action]?.missed;
  if (action !== "pick") return null;
  const pixels = `${Math.abs(after.marked - before.marked).toLocaleString("en")} pixels`;
  return after.marked > before.marked
    ? `Repaired ${pixels}.`
    : `Brought back ${pixels}. For only a part of a repair, undo and use the Eraser.`;
}

/** Resolves to whether the edit was saved. */
async function edit(action, details) {
  const [own, seen] = [picture, shownAlert()];
  if (!own.isEditable) return false;
  try {
    const before = await own.edit(action, details);
    if (own === picture) remark = remarkOn(action, before, own.view);
    if (shownAlert() === seen) alertOf(null);
    return true;
  } catch (error) {
    alertOf(`Your edit of ${folder.rows[own.index].name} was not saved. ${error.message}`);
    await own.refresh();
    return false;
  } finally {
    redraw();
    wake();
  }
}

function adjust(kind, sensitivity) {
  tour = new Tour(picture, viewport);
  edit("sensitivity", { kind, sensitivity });
}

async function finish(event) {
  const own = picture;
  // The second half of a double click would finish the next picture unseen.
  if (event.detail > 1 || own.isPending("done") || !(await edit("done"))) return;
  await refreshFolder();
  const next = folder.firstOpen(own.index);
  if (own !== picture) return;
  if (next) open(next.index);
  else byId("finished").showModal();
}

async function visitSpot(step) {
  if (!picture.isEditable) return;
  gestures.choose("pick");
  remark = await tour.go(step);
  gestures.move(viewport.middle, true);
  stage.focus();
  redraw();
}

function moveAim({ key, shiftKey }) {
  viewport.pan(ARROWS[key].map((unit) => unit * (shiftKey ? 80 : 8)));
  gestures.move(viewport.middle, true);
}

function fit() {
  viewport.fit();
  remark = null;
  if (gestures.isKeyed) gestures.move(null);
}

function resize(factor) {
  size.value = factor > 1 ? Math.ceil(size.value * factor) : Math.floor(size.value * factor);
  gestures.size = size.valueAsNumber;
}

async function writeAll() {
  if (!(await Picture.allSaved())) return;
  await post("write-all");
  remark = "Writing every restored file. The list shows how far that has come.";
  wake();
}

async function quit() {
  if (!(await Picture.allSaved())) return;
  await post("quit");
  hasQuit = true;
  document.body.inert = true;
  byId("progress").hidden = true;
  showPanel(
    "The review has ended",
    "Every edit is saved, and the command finishes any file that it is writing. You can close this tab.",
  );
}

function showOutlines() {
  byId("outlines").hidden = !byId("outlines").hidden;
  button("outlines").ariaPressed = !byId("outlines").hidden;
}

const showPlane = (name) => () => {
  plane = name;
};
const holdSpace = (isHeld) => () => {
  isSpaceHeld = isHeld;
};
const tool = (name, key) => ({
  keys: [key],
  help: button(name).title,
  run: () => {
    remark = null;
    gestures.choose(name);
  },
});

const COMMANDS = {
  pick: tool("pick", "p"),
  brush: tool("brush", "b"),
  eraser: tool("eraser", "e"),
  trace: tool("trace", "t"),
  grow: tool("grow", "g"),
  size: {
    keys: ["[", "]"],
    keysShown: 2,
    repeats: true,
    help: "A smaller or a larger brush",
    run: ({ key }) => resize(key === "]" ? 1.25 : 0.8),
  },
  undo: { keys: ["z", "Ctrl+z"], keysShown: 2, help: "Undo", run: () => edit("undo") },
  redo: {
    keys: ["y", "Ctrl+y", "Ctrl+Shift+z", "Shift+z"],
    keysShown: 2,
    help: "Redo",
    run: () => edit("redo"),
  },
  original: {
    keys: ["o"],
    help: "Hold for the original",
    run: showPlane("original"),
    end: showPlane("restored"),
  },
  outlines: { keys: ["l"], help: "Outlines on or off", run: showOutlines },
  "next-spot": { keys: ["n"], help: "The next large repair or suspect", run: () => visitSpot(1) },
  "last-spot": { keys: ["Shift+n"], help: "The one before", run: () => visitSpot(-1) },
  aim: {
    keys: Object.keys(ARROWS),
    keysShown: 4,
    repeats: true,
    help: "Move; with Shift, faster",
    run: moveAim,
  },
  use: {
    keys: ["Enter"],
    help: "Use the tool in the middle. Hold it and move for a stroke.",
    run: () => {
      gestures.move(viewport.middle, true);
      gestures.press(viewport.middle);
    },
    end: () => gestures.release(),
  },
  "zoom-in": { keys: ["+", "="], repeats: true, help: "Zoom in", run: () => viewport.zoom(Math.SQRT2) },
  "zoom-out": { keys: ["-"], repeats: true, help: "Zoom out", run: () => viewport.zoom(Math.SQRT1_2) },
  fit: { keys: ["f", "0"], help: "Fit the whole picture", run: fit },
  actual: {
    keys: ["1"],
    help: "Zoom to 100%",
    run: () => viewport.show(viewport.centre, 1 / devicePixelRatio),
  },
  picture: {
    keys: ["PageUp", "PageDown"],
    keysShown: 2,
    help: "Another picture",
    run: ({ key }) => open(folder.beside(picture.index, key === "PageUp" ? -1 : 1)?.index),
  },
  done: { keys: ["d"], help: button("done").title, run: finish },
  grab: { keys: [" "], run: holdSpace(true), end: holdSpace(false) },
  dismiss: {
    keys: ["Escape"],
    help: "Drop a stroke, or a message",
    run: () => {
      gestures.cancel();
      alertOf(null);
    },
  },
  help: { keys: ["?"], run: () => byId("help").showModal() },
  "write-all": { run: writeAll },
  quit: { run: quit },
};

/** Whatever a command does is drawn, and whatever stops it is said. */
function attended(act) {
  return (
    act &&
    (async (event) => {
      try {
        await act(event);
      } catch (error) {
        alertOf(error.message);
      }
      redraw();
    })
  );
}

async function refreshFolder() {
  const rows = await folder.refresh();
  for (const row of rows.filter((each) => each.failedWrite))
    alertOf(`${row.name} was not written. ${row.failedWrite}`);
  for (const row of rows) {
    const fresh = row.warnings.filter((each) => !warned.has(each));
    for (const each of fresh) warned.add(each);
    if (fresh.length) alertOf(`${row.name} is written. ${fresh.join(" ")}`);
  }
  showFolder(folder);
  if (rows.some((row) => row.index === picture?.index)) redraw();
}

async function poll() {
  await refreshFolder();
  if (!picture) {
    const remembered = folder.rows[location.hash.slice(1)];
    open((remembered ?? folder.firstOpen() ?? folder.order[0]).index);
  }
  // A hidden tab would keep its picture in the server's memory.
  if (!document.hidden && !folder.rows[picture.index].error && (await picture.refresh())) {
    tour = new Tour(picture, viewport);
    alertOf("Another tab or program changed this mask. It is shown as it is now.");
  }
}

for (const command of Object.values(COMMANDS))
  Object.assign(command, { run: attended(command.run), end: attended(command.end) });
bindCommands(COMMANDS, stage, byId("help").querySelector("dl"));
watchPointers(byId("cursor"), viewport, gestures, () => isSpaceHeld);
size.addEventListener("input", () => resize(1));
addEventListener("beforeunload", (event) => Picture.busy.size && event.preventDefault());
addEventListener("visibilitychange", () => wake());
stage.focus();

while (!hasQuit) {
  const woken = new Promise((resolve) => {
    wake = resolve;
  });
  await poll().catch((error) => hasQuit || alertOf(error.message));
  const isBusy =
    picture &&
    !picture.error &&
    !(picture.view?.ready && picture.view.progress === null) &&
    !folder.rows[picture.index].error;
  await Promise.race([woken, new Promise((resolve) => setTimeout(resolve, isBusy ? BUSY_POLL : IDLE_POLL))]);
}
