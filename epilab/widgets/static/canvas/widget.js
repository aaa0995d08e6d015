// Shows each panel's description.
export default {
  render({ model, el }) {
    const root = el.appendChild(document.createElement("div"));
    root.className = "epilab-canvas";
    const show = () => {
      root.textContent = (model.get("_picture").panels ?? []).map((p) => p.description).join(" ");
      root.dataset.frame = String(Number(root.dataset.frame ?? 0) + 1);
      root.dispatchEvent(new CustomEvent("epilab-drawn", { bubbles: true }));
    };
    model.on("change:_picture", show);
    show();
  },
};
