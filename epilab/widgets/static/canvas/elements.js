// Makes the page's elements. Words only ever go in as text.

/**
 * Add an element of the class `epilab-canvas-NAME` to a parent.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Element} parent @param {Tag} tag @param {string} name
 * @param {Record<string, string>} attributes
 */
export function element(parent, tag, name, attributes = {}) {
  const made = parent.appendChild(document.createElement(tag));
  made.className = `epilab-canvas-${name}`;
  for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, value);
  // JupyterLab's shortcuts leave the keys alone only if the element with the focus says this.
  if (made.tabIndex >= 0) made.dataset.lmSuppressShortcuts = "true";
  return made;
}

/** Change an element's words, sparing the page a new layout if they are the same.
 * @param {Element} target @param {string} words */
export function setText(target, words) {
  if (target.textContent !== words) target.textContent = words;
}
