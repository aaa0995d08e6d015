// One legend for all the panels.

import { isGrey, lightened } from "./colours.js";
import { element } from "./elements.js";
import { circle, freshPen, setStroke } from "./pen.js";

/** @import {Mark, Panel, Theme} from "./types.js" */

/** @param {HTMLCanvasElement} canvas @param {Mark[]} marks @param {Theme} theme
 * @param {boolean} colourful Whether the entries that hold for any colour are used with several. */
function drawSample(canvas, marks, theme, colourful) {
  const [width, height] = [1.6 * theme.em, theme.em];
  const pen = freshPen(canvas, width, height, theme.ratio);
  for (const type of new Set(marks.map((mark) => mark.type))) {
    const [mark, ...others] = marks.filter((each) => each.type === type);
    const own = theme.dark && type !== "Grid" ? lightened(mark.colour) : mark.colour;
    const mixed = others.some((other) => other.colour !== mark.colour);
    const colour = mixed || (mark.any_colour && colourful) ? theme.ink : own;
    Object.assign(pen, { fillStyle: colour, strokeStyle: colour, globalAlpha: mark.alpha });
    if (mark.type === "Line" || mark.type === "Rule") {
      pen.globalAlpha = Math.max(mark.alpha, 0.5);
      setStroke(pen, mark.width * theme.point, mark.dash);
      pen.beginPath();
      pen.moveTo(0, height / 2);
      pen.lineTo(width, height / 2);
      pen.stroke();
    } else if (mark.type === "Points") {
      pen.globalAlpha = Math.max(mark.alpha, 0.5);
      setStroke(pen, 1.2 * theme.point, "solid");
      circle(pen, width / 2, height / 2, Math.min((mark.size * theme.point) / 2, height / 2 - 1));
      if (mark.hollow) pen.stroke();
      else pen.fill();
    } else if (mark.type === "Grid") {
      pen.strokeStyle = theme.edge;
      pen.beginPath();
      pen.roundRect(width - height, 1, height - 2, height - 2, 2);
      pen.fill();
      pen.stroke();
    } else pen.fillRect(0, 1, width, height - 2);
  }
}

/** Fill a list with an entry for each of the marks' legends.
 * @param {HTMLElement} list @param {Panel[]} panels @param {Theme} theme */
export function drawLegend(list, panels, theme) {
  const marks = panels.flatMap((panel) => panel.marks).filter((mark) => mark.legend);
  const names = [...new Set(marks.map((mark) => mark.legend))];
  if (names.join("\n") !== [...list.children].map((item) => item.textContent).join("\n")) {
    list.replaceChildren();
    for (const name of names) {
      const item = element(list, "div", "entry", { role: "listitem" });
      element(item, "canvas", "sample", { "aria-hidden": "true" });
      item.append(name);
    }
  }
  const hues = marks.filter((mark) => mark.type === "Line" && !isGrey(mark.colour));
  const colourful = hues.some((mark) => !mark.any_colour);
  list.hidden = !names.length;
  list.querySelectorAll("canvas").forEach((canvas, i) => {
    drawSample(
      canvas,
      marks.filter((mark) => mark.legend === names[i]),
      theme,
      colourful,
    );
  });
}
