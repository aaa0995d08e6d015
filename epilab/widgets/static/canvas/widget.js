// Feeds a picture from the kernel. No other module knows anywidget.

import { Picture } from "./picture.js";

/** @typedef {{get: (name: string) => any, on: (event: string, act: () => void) => void}} Model */

export default {
  /** anywidget takes the listeners away with the view. @param {{model: Model, el: HTMLElement}} view */
  render({ model, el }) {
    el.classList.add("epilab-canvas-host");
    const picture = new Picture(el);
    const show = () => model.get("_picture").panels && picture.show(model.get("_picture"));
    const setLarge = () => picture.setLarge(model.get("large"));
    model.on("change:_picture", show);
    model.on("change:large", setLarge);
    model.on("change:_resets", () => picture.resetView());
    setLarge();
    show();
    return () => picture.remove();
  },
};
