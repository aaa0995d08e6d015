// Turns a mouse, a finger and the keys into pointing and zooming.

import { tilesOf, tiling } from "./grids.js";
import { clamp } from "./numbers.js";
import { pathCount } from "./pointing.js";

/** @import {Box, Scene, Spot} from "./types.js" */
/** @import {Picture} from "./picture.js" */
/** @import {Plot} from "./plot.js" */

/** A drag shorter than this, in pixels, leaves an axis as it is. */
const LEAST_DRAG = 12;
/** The presses of an arrow key that cross a panel. */
const KEY_STEPS = 40;

/** @param {Box} box @param {Spot} spot */
function within({ left, top, right, bottom }, { x, y }) {
  return { x: clamp(x, left, right), y: clamp(y, top, bottom) };
}

/** The box that a drag would zoom to. @param {Scene} scene @param {Spot} from @param {Spot} to */
function dragged({ box, panel }, from, to) {
  const wide = panel.x.kind !== "hidden" && Math.abs(to.x - from.x) > LEAST_DRAG;
  const tall = panel.y.kind !== "hidden" && Math.abs(to.y - from.y) > LEAST_DRAG;
  if (!wide && !tall) return null;
  return {
    ...box,
    ...(wide && { left: Math.min(from.x, to.x), right: Math.max(from.x, to.x) }),
    ...(tall && { top: Math.min(from.y, to.y), bottom: Math.max(from.y, to.y) }),
  };
}

/** @param {Picture} picture @param {Plot} plot */
export function followPointer(picture, plot) {
  const target = plot.overlay;
  /** @type {Spot | null} */
  let start = null;
  /** @type {(type: `pointer${"down" | "move" | "up" | "leave" | "cancel"}`,
   *   act: (event: PointerEvent, scene: Scene, spot: Spot, inside: boolean) => void) => void} */
  const on = (type, act) => {
    target.addEventListener(type, (event) => {
      if (!plot.scene) return;
      const { left, top, width } = target.getBoundingClientRect();
      const scale = target.offsetWidth / width; // slides are scaled to fit the screen
      const raw = { x: (event.clientX - left) * scale, y: (event.clientY - top) * scale };
      const spot = within(plot.scene.box, raw);
      act(event, plot.scene, spot, Math.hypot(spot.x - raw.x, spot.y - raw.y) < 8);
    });
  };
  on("pointerdown", (event, _scene, spot, inside) => {
    if (event.button) return;
    start = inside ? spot : null;
    target.setPointerCapture(event.pointerId);
    picture.point(inside ? { plot, spot } : null);
  });
  on("pointermove", (_event, scene, spot, inside) => {
    const selection = start && dragged(scene, start, spot);
    picture.point(inside || selection ? { plot, spot, selection } : null);
  });
  on("pointerup", (_event, scene, spot) => {
    const selection = start && dragged(scene, start, spot);
    if (selection) {
      picture.point(null);
      picture.zoom(plot, selection);
    } else if (start) picture.keepPathAt(scene, spot);
    start = null;
  });
  on("pointercancel", () => {
    start = null;
    picture.point(null);
  });
  // A finger leaves as soon as it lifts, and what it read should stay.
  on("pointerleave", (event) => event.pointerType === "touch" || picture.point(null));
  target.addEventListener("dblclick", () => picture.goBack());
  target.addEventListener("blur", () => picture.pointer?.plot === plot && picture.point(null));
}

/** @param {Picture} picture @param {Plot} plot */
export function followKeys(picture, plot) {
  plot.overlay.addEventListener("keydown", (event) => {
    const { scene, panel } = plot;
    if (!scene || event.ctrlKey || event.metaKey || event.altKey) return;
    const { left, top, right, bottom } = scene.box;
    const middle = { x: (left + right) / 2, y: (top + bottom) / 2 };
    let { x, y } = picture.pointer?.plot === plot ? picture.pointer.spot : middle;
    const [tiles, paths] = [tilesOf(panel), pathCount(panel)];
    const across = { ArrowLeft: -1, ArrowRight: 1, Home: -KEY_STEPS, End: KEY_STEPS }[event.key];
    const down = { ArrowUp: -1, ArrowDown: 1 }[event.key];
    const share = { "+": 0.5, "=": 0.5, "-": 2 }[event.key];
    const turn = down ?? (tiles && across);
    if (turn && paths) {
      const path = clamp(picture.kept === null ? 0 : picture.kept + turn, 0, paths - 1);
      picture.kept = path;
      if (tiles) ({ x, y } = tiling(scene, tiles).corner(path));
    } else if (across || down) {
      x += ((across ?? 0) * (right - left)) / KEY_STEPS;
      y += ((down ?? 0) * (bottom - top)) / KEY_STEPS;
    } else if (share) {
      picture.zoom(plot, {
        left: x + (left - x) * share,
        right: x + (right - x) * share,
        top: y + (top - y) * share,
        bottom: y + (bottom - y) * share,
      });
    } else if (event.key === "Escape") picture.goBack();
    else return;
    const spot = within(scene.box, { x, y });
    picture.point(event.key === "Escape" ? null : { plot, spot, byKey: true });
    event.preventDefault();
    event.stopPropagation();
  });
}
