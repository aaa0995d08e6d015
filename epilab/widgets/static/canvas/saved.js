// The page of a saved explorer: sliders that choose among recorded runs.

import { Picture } from "./picture.js";
import { readRecording } from "./recording.js";

/** @import {Run, Slider} from "./recording.js" */

/** A frame takes its height from this page, so the panels must not take theirs from the frame. */
class FramedPicture extends Picture {
  layOut() {
    const theme = super.layOut();
    const oneRow = this.plots.every((plot) => plot.root.offsetTop === this.plots[0].root.offsetTop);
    const height = oneRow ? 240 : 180;
    this.panels.style.setProperty("--height", `${height}px`);
    for (const plot of this.plots) plot.height = height;
    return theme;
  }
}

/** @param {string} id */
function pagePart(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/** Add an element, whose words go in as text.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Element} parent @param {Tag} tag */
function addWords(parent, tag, words = "") {
  const made = parent.appendChild(document.createElement(tag));
  made.textContent = words;
  return made;
}

/** A slider that counts notches, beside its value. @param {Slider} slider */
function addSlider({ symbol, words, values, start }) {
  const row = addWords(pagePart("sliders"), "label");
  const name = addWords(row, "span");
  addWords(name, "b", symbol);
  addWords(name, "small", words);
  const input = addWords(row, "input");
  Object.assign(input, { type: "range", max: values.length - 1, value: start });
  input.disabled = values.length < 2;
  input.ariaLabel = `${symbol} ${words}`.trim();
  const shown = addWords(row, "data");
  shown.style.width = `${Math.max(6, ...values.map((value) => value.length))}ch`;
  const follow = () => {
    shown.textContent = values[input.valueAsNumber];
    input.ariaValueText = values[input.valueAsNumber];
  };
  input.addEventListener("input", follow);
  follow();
  return input;
}

/** @param {Run} run */
function writeVerdict({ verdict, lines }) {
  const box = pagePart("verdict");
  box.replaceChildren();
  box.style.borderColor = verdict?.colour ?? "";
  if (verdict?.numbers || verdict?.conclusion) {
    const both = verdict.numbers && verdict.conclusion;
    addWords(addWords(box, "p", verdict.numbers + (both ? "  ·  " : "")), "b", verdict.conclusion);
  }
  for (const line of lines) addWords(box, "p", line);
  if (!verdict) addWords(box, "p", "The picture shows the last settings that worked.");
  document.body.classList.toggle("forbidden", !verdict);
}

/** Tell the page around this one its height, whenever that changes. */
function reportHeight() {
  let told = 0;
  new ResizeObserver(() => {
    const height = Math.ceil(document.body.getBoundingClientRect().height);
    if (!height || height === told) return; // with no height, the frame is out of sight
    parent.postMessage({ epilabHeight: height }, "*");
    told = height;
  }).observe(document.body);
}

async function openRecording() {
  const [index, numbers] = ["index", "numbers"].map((id) => pagePart(id).textContent);
  const { sliders, frames } = await readRecording(index, numbers);
  const picture = new (parent === window ? Picture : FramedPicture)(pagePart("picture"));
  const inputs = sliders.map(addSlider);
  const show = () => {
    const at = inputs.reduce((sum, one, i) => sum * sliders[i].values.length + +one.value, 0);
    if (frames[at].verdict) picture.show(frames[at]);
    writeVerdict(frames[at]);
  };
  pagePart("sliders").addEventListener("input", show);
  show();
  picture.paint();
  reportHeight();
}

openRecording();
