// The words and controls round the picture, set from the state of the page.

export const byId = (id) => document.getElementById(id);
export const button = (command) => document.querySelector(`[data-command="${command}"]`);

export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Setting the same words again would have a screen reader repeat them. */
function write(target, words) {
  if (target.textContent !== words) target.textContent = words;
}

/** Something went wrong. It stays until it is dismissed, or null is given. */
export function alertOf(words) {
  byId("alert").hidden = !words;
  write(byId("alert").firstElementChild, words ?? "");
}

/** The words of the alert that is showing, or none. */
export const shownAlert = () => byId("alert").firstElementChild.textContent;

export function showHint(words) {
  write(byId("hint"), words);
}

/** Words in place of the picture, or with no title the picture again. */
export function showPanel(title, words = "") {
  const panel = byId("panel");
  panel.hidden = !title;
  write(panel.firstElementChild, title ?? "");
  write(panel.lastElementChild, words);
}

export function showFolder(folder) {
  write(byId("summary"), folder.summary);
  button("write-all").hidden = !folder.writes;
  const { toWrite, failed } = folder.counts;
  const files = toWrite
    ? `Still writing ${toWrite} of the restored files.`
    : "The masks are saved, and the restored files are written.";
  const words = folder.writes
    ? files
    : `The masks are saved. To restore the pictures, run graphfill fill on them with --mask-dir ${folder.masks}`;
  write(byId("finished-title"), failed ? `Done, but for ${failed} that failed` : "Every picture is done");
  write(byId("finished").querySelector("p"), words);
}

/** The words for the status line, and the share done: NaN if that is unknown, and null if nothing is under way. */
function workOn(picture, error) {
  const { view, pending } = picture;
  if (error) return ["", null];
  if (!view) return ["Opening…", Number.NaN];
  if (!view.ready) return ["Looking for damage…", Number.NaN];
  if (pending.length) return [picture.isPending("sensitivity") ? "Searching again…" : "Saving…", Number.NaN];
  if (view.progress !== null) return ["Saved. This is a draft; refining…", view.progress];
  const marked = view.marked ? `${view.marked.toLocaleString("en")} pixels repaired.` : "Nothing is marked.";
  const unsearched =
    view.sensitivities.length && !view.searched ? "Not searched: move a slider for that." : "";
  return [[view.version ? "Saved." : "", marked, unsearched, ...view.remarks].join(" ").trim(), null];
}

export function showPicture(picture, error, onSensitivity) {
  const { view } = picture;
  const isEditable = picture.isEditable && !error;
  const [words, share] = workOn(picture, error);
  write(byId("status"), words);
  byId("status").title = view ? `${words}\nThe mask is ${view.mask}` : "";
  byId("progress").hidden = share === null;
  if (share) byId("progress").value = share;
  else byId("progress").removeAttribute("value");
  button("undo").disabled = !(isEditable && view.undo);
  button("redo").disabled = !(isEditable && view.redo);
  button("done").disabled = button("next-spot").disabled = !isEditable;

  for (const [place, [kind, amount]] of (view?.sensitivities ?? []).entries()) {
    const label = byId("sliders").children[place] ?? addSlider(kind, onSensitivity);
    if (!picture.isPending("sensitivity") && !label.control.matches(":active")) {
      label.control.value = amount;
      label.lastElementChild.textContent = amount.toFixed(2);
    }
  }
  for (const input of byId("sliders").querySelectorAll("input")) input.disabled = !isEditable;
}

function addSlider(kind, onChange) {
  const input = element("input", {
    type: "range",
    min: 0,
    max: 1,
    step: 0.05,
    ariaLabel: `Sensitivity to ${kind}`,
  });
  const amount = element("span", {});
  input.addEventListener("input", () => {
    amount.textContent = input.valueAsNumber.toFixed(2);
  });
  input.addEventListener("change", () => onChange(kind, input.valueAsNumber));
  byId("sensitivity").hidden = false;
  return byId("sliders").appendChild(element("label", {}, element("span", {}, kind), input, amount));
}
