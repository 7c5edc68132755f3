// Binds a table of commands to their keys and buttons, and shows each key on its button and in the help.

import { element } from "./panels.js";

const SHOWN = {
  ArrowLeft: "←",
  ArrowRight: "→",
  ArrowUp: "↑",
  ArrowDown: "↓",
  " ": "Space",
  Escape: "Esc",
  "-": "−",
};
// A focused button or slider has its own use for these.
const CONTROLS_OWN = /^(Arrow.*|Enter| |Page.*)$/;

function kbd(key) {
  const name =
    SHOWN[key] ?? (key.length === 1 ? key.toUpperCase() : key.replace(/\+(.)$/, (end) => end.toUpperCase()));
  return element("kbd", {}, name);
}

/** A letter is in lower case, after any Ctrl and Shift. */
function keyOf(event) {
  const isLetter = /^\p{L}$/u.test(event.key);
  const hasCtrl = (event.ctrlKey || event.metaKey) && !event.getModifierState("AltGraph");
  return (
    (hasCtrl ? "Ctrl+" : "") +
    (isLetter && event.shiftKey ? "Shift+" : "") +
    (isLetter ? event.key.toLowerCase() : event.key)
  );
}

/**
 * A command has `run(event)`, and may have `keys`, a line of `help`, and `end()` if it lasts while it is held.
 * Only one that `repeats` runs again while its key is down.
 */
export function bindCommands(commands, stage, help) {
  const held = new Map();
  const letGo = (source) => {
    held.get(source)?.end();
    held.delete(source);
  };
  const start = (command, source, event) => {
    if (command.end) held.set(source, command);
    command.run(event);
  };

  addEventListener("keydown", (event) => {
    const key = keyOf(event);
    const command = Object.values(commands).find(({ keys }) => keys?.includes(key));
    const isForControl =
      event.target.matches("button, input") &&
      CONTROLS_OWN.test(key) &&
      !(event.target.matches("button") && /^Page/.test(key));
    const isBrowsers = event.altKey && !/^[[\]]$/.test(key);
    if (!command || isForControl || isBrowsers || document.querySelector("dialog[open]")) return;
    event.preventDefault();
    if (command.repeats || !event.repeat) start(command, event.code, event);
  });
  addEventListener("keyup", (event) => letGo(event.code));
  addEventListener("blur", () => [...held.keys()].map(letGo));
  // After a click on a control, the arrows, Enter and Space are the picture's again.
  addEventListener("click", (event) => event.detail && stage.focus());
  for (const name of ["pointerup", "pointercancel"]) addEventListener(name, () => letGo("pointer"));

  for (const button of document.querySelectorAll("[data-command]")) {
    const command = commands[button.dataset.command];
    if (command.keys) button.append(kbd(command.keys[0]));
    if (command.end) {
      button.addEventListener("pointerdown", (event) => start(command, "pointer", event));
      button.addEventListener(
        "keydown",
        (event) => /^(Enter| )$/.test(event.key) && start(command, event.code, event),
      );
    } else {
      button.addEventListener("click", command.run);
    }
  }

  for (const command of Object.values(commands).filter((each) => each.help)) {
    const keys = command.keys.slice(0, command.keysShown ?? 1).map(kbd);
    help.append(element("dt", {}, ...keys), element("dd", {}, command.help));
  }
}
