"use strict";

const viewer = document.querySelector("dialog");
const rows = document.querySelector("tbody");
const collator = new Intl.Collator(undefined, { numeric: true });
const befores = new WeakMap();
// Kept from one entry to the next, so that stepping through them compares like with like.
let split = 50;
let shownRow = null;

function placeDivider(slider, percent) {
  const input = slider.querySelector("input");
  input.value = percent;
  input.setAttribute("aria-valuetext", `${percent}% from the left`);
  slider.style.setProperty("--split", `${percent}%`);
}

function prepare(root) {
  for (const slider of root.querySelectorAll(".slider")) {
    const { width, height } = slider.querySelector("img").attributes;
    slider.closest(".view").style.setProperty("--aspect", width.value / height.value);
    placeDivider(slider, split);
    // Enlarged pixels stay square, but reduced ones must be averaged.
    for (const image of slider.closest(".view").querySelectorAll("img")) {
      image.classList.toggle("enlarged", image.clientWidth * devicePixelRatio >= 1.5 * width.value);
    }
  }
}

// Puts a small picture on the slider's left, or if it is there already, the picture before the fill.
function toggleLeft(button) {
  const view = button.closest(".view");
  const left = view.querySelector(".before");
  if (!befores.has(left)) befores.set(left, left.cloneNode());
  const pressed = button.ariaPressed !== "true";
  for (const each of view.querySelectorAll("button")) each.ariaPressed = pressed && each === button;
  const { src, alt } = pressed ? button.firstElementChild : befores.get(left);
  Object.assign(left, { src, alt });
  view.querySelector("figcaption b").textContent = pressed ? alt : "Before";
}

function show(row) {
  if (!row) return;
  shownRow = row;
  const entry = document.getElementById(`entry-${row.querySelector("button").dataset.entry}`);
  document.getElementById("viewer-title").textContent = row.querySelector("bdi").textContent;
  document.getElementById("viewer-entry").replaceChildren(entry.content.cloneNode(true));
  // A button that was disabled outright would drop the keyboard's focus.
  document.getElementById("previous").setAttribute("aria-disabled", !row.previousElementSibling);
  document.getElementById("next").setAttribute("aria-disabled", !row.nextElementSibling);
  if (!viewer.open) viewer.showModal();
  prepare(viewer);
}

function sortBy(heading) {
  const direction = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
  const numeric = heading.classList.contains("number");
  const keyed = Array.from(rows.rows, (row) => {
    const cell = row.cells[heading.cellIndex];
    const key = (numeric ? cell?.dataset.value : cell?.textContent) ?? "";
    // Whichever the direction, failures come first and empty cells last.
    return { row, key, place: row.classList.contains("failed") ? 0 : key === "" ? 2 : 1 };
  });
  const compare = numeric ? (a, b) => a - b : collator.compare;
  keyed.sort((a, b) => a.place - b.place || direction * compare(a.key, b.key));
  rows.replaceChildren();
  for (const { row } of keyed) rows.append(row);
}

async function copy(button) {
  const command = button.previousElementSibling;
  getSelection().selectAllChildren(command);
  try {
    await navigator.clipboard.writeText(command.textContent);
    button.textContent = "Copied";
  } catch {
    button.textContent = "Selected";
  }
}

document.addEventListener("input", ({ target }) => {
  split = target.valueAsNumber;
  placeDivider(target.parentElement, split);
});

document.addEventListener("click", ({ target }) => {
  const button = target.closest("button");
  if (!button) return;
  if (button.matches("[data-entry]")) show(button.closest("tr"));
  else if (button.matches("thead *")) sortBy(button.parentElement);
  else if (button.matches(".asides *")) toggleLeft(button);
  else if (button.matches(".copy")) copy(button);
  else if (button.id === "previous") show(shownRow.previousElementSibling);
  else if (button.id === "next") show(shownRow.nextElementSibling);
  else if (button.id === "close") viewer.close();
});

viewer?.addEventListener("close", () => shownRow.querySelector("button").focus());
prepare(document);
