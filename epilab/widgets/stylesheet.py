"""The explorer's CSS, whose colours come from JupyterLab's theme, and its accessible names."""

import html

WIDGET_VIEW = "application/vnd.jupyter.widget-view+json"

WAITING = (
    "<p>Drawing the first picture. A model is compiled when it is first used, "
    "which takes a few seconds.</p>"
)

# A notebook that is saved and reopened holds a widget without a kernel behind it. This output is
# saved with it, and hides the complaint, so that the still picture shows alone.
HIDE_DEAD_WIDGET = (
    '<style class="epilab-rule">.jp-OutputArea-child:has(.epilab-rule),'
    ".jp-OutputArea-child:has(.epilab-rule) + :has(> .jupyter-widgets)"
    ":not(:has(.epilab-explorer)) { display: none; }</style>"
)

# ipywidgets gives no name to a slider's handle or to an image, and no state to a toggle.
_ACCESSIBILITY = """
const root = this.closest(".epilab-explorer");
const all = (selector) => root.querySelectorAll(selector);
const set = (node, name, value) => {
  if (node && node.getAttribute(name) !== value) node.setAttribute(name, value);
};
const name = () => {
  for (const knob of all(".epilab-knob")) {
    const handle = knob.querySelector("[role=slider]"), box = knob.querySelector("input");
    const words = knob.querySelector(".widget-text label")?.textContent;
    if (!box || !words) continue;
    set(handle, "aria-label", words);
    set(handle, "aria-valuetext", box.value);
  }
  for (const toggle of all(".widget-toggle-button"))
    set(toggle, "aria-pressed", String(toggle.classList.contains("mod-active")));
  for (const button of all(".epilab-save")) set(button, "aria-label", button.title);
  for (const icon of all("button i")) set(icon, "aria-hidden", "true");
  set(all(".epilab-picture")[0], "alt", all(".epilab-description")[0]?.textContent.trim() ?? "");
  set(all(".epilab-verdict")[0], "role", "status");
};
const attributeFilter = ["class", "src", "aria-valuetext"];
new MutationObserver(name).observe(root, {subtree: true, childList: true, attributeFilter});
set(root, "role", "group");
set(root, "aria-label", "Explorer");
name();
"""

_RULES = """
/* The still picture that follows a live explorer is for readers without one. */
.jp-OutputArea-child:has(.epilab-explorer) + .jp-OutputArea-child { display: none; }
.epilab-explorer { max-width: 920px; --epilab-type: 13px;
  --jp-widgets-font-size: var(--epilab-type); }
.epilab-explorer.epilab-large { max-width: 1060px; --epilab-type: 18px;
  --jp-widgets-inline-height: 32px; }
.epilab-explorer > * { flex-shrink: 0; }
.epilab-explorer :is(.epilab-style, .epilab-description) { display: none; }
.epilab-explorer :is(button, select, input, label, .widget-html-content, .widget-text) {
  font-size: var(--epilab-type); }
.epilab-explorer :is(button, select, input, a, [role=slider]):focus-visible {
  outline: 2px solid var(--jp-brand-color1) !important; outline-offset: 1px; }
.epilab-explorer .widget-html-content { line-height: 1.35; min-width: 0; }

.epilab-picture { width: 100%; height: auto; margin: 2px 0; border-radius: 4px; }
[data-jp-theme-light="false"] .epilab-picture { filter: invert(0.93) hue-rotate(180deg); }
.epilab-failed .epilab-picture, .epilab-failed .epilab-verdict { opacity: 0.45; }
.epilab-explorer.epilab-waiting > :not(.epilab-verdict, .epilab-message) { display: none; }
.epilab-waiting .epilab-verdict p { border-color: var(--jp-brand-color1);
  animation: epilab-pulse 0.8s infinite alternate; }
@keyframes epilab-pulse { to { opacity: 0.5; } }

.epilab-explorer .epilab-verdict { margin: 4px 0; }
.epilab-verdict p, .epilab-message p { margin: 0; padding: 5px 10px; border-left: 4px solid; }
.epilab-verdict p { font-size: 1.08em; white-space: pre-wrap; font-variant-numeric: tabular-nums;
  background: color-mix(in srgb, var(--jp-layout-color2) 50%, transparent); }
.epilab-verdict p + p { font-size: 1em; padding-top: 0; }
.epilab-explorer :is(.epilab-message, .epilab-download, .epilab-code) { margin: 0; }
.epilab-message p { margin-top: 4px; border-color: var(--jp-warn-color1); }
.epilab-failed .epilab-message p { border-color: var(--jp-error-color1); }
.epilab-download a { color: var(--jp-content-link-color); text-decoration: underline; }
.epilab-code pre { margin: 4px 0 0; padding: 8px 10px; white-space: pre-wrap; user-select: all;
  line-height: 1.35; font-size: 1em; font-family: var(--jp-code-font-family);
  background: var(--jp-cell-editor-background); border: 1px solid var(--jp-border-color2); }

.epilab-explorer .epilab-toolbar { flex-wrap: wrap; align-items: center; gap: 0 6px;
  overflow: visible; }
.epilab-toolbar > .jupyter-widgets, .epilab-toolbar .widget-label { width: auto; }
.epilab-toolbar .widget-dropdown select { width: auto; flex: none; }
.epilab-toolbar .widget-checkbox label { width: auto; }
.epilab-explorer .widget-checkbox input { vertical-align: middle; }
.epilab-toolbar .widget-checkbox:has(:disabled) { opacity: 0.5; }
.epilab-explorer .jupyter-button { border-radius: 4px; width: auto; }
.epilab-explorer .jupyter-button.mod-active { background: var(--jp-brand-color1); box-shadow: none;
  color: var(--jp-ui-inverse-font-color0); }
.epilab-top > :not(.jupyter-button) + .jupyter-button,
.epilab-toolbar > :not(.epilab-save) + .epilab-save { margin-left: auto; }
.epilab-ticks::before { content: "Show"; font-size: var(--epilab-type);
  color: var(--jp-widgets-label-color); }
.epilab-toolbar > .epilab-ticks { margin-right: 14px; }
.epilab-toolbar > .epilab-knob { flex: 1 1 380px; margin-left: 14px; }
.epilab-explorer .epilab-options:not(:empty) { border-bottom: 1px solid var(--jp-border-color2); }
.epilab-explorer .epilab-folded:not(:empty) { border-top: 1px solid var(--jp-border-color2);
  margin-top: 3px; padding-top: 2px; }
.epilab-explorer .epilab-knobs { display: grid; gap: 0 20px; overflow: visible;
  grid-template-columns: repeat(auto-fill, minmax(min(100%, 400px), 1fr)); }
.epilab-folded .epilab-knobs { max-height: 136px; overflow-y: auto; }

.epilab-explorer .epilab-knob { align-items: center; overflow: visible; }
.epilab-knob .widget-label { position: absolute; clip-path: inset(50%); width: 1px; }
.epilab-knob .widget-html { flex: 0 0 42%; min-width: 0; height: auto; }
.epilab-knob .widget-html-content { display: flex; align-items: center; gap: 6px; }
.epilab-knob b { font-size: 1.15em; min-width: 1.4em; flex: none; }
.epilab-knob span { font-size: 0.92em; line-height: 1.1; overflow-wrap: anywhere;
  color: var(--jp-ui-font-color1); }
.epilab-knob .widget-slider { flex: 1 1 0; width: auto; min-width: 60px; }
.epilab-knob .widget-text { flex: none; }
.epilab-explorer .epilab-knob .widget-text input { appearance: textfield; padding: 0 5px; }
.epilab-knob input::-webkit-inner-spin-button { display: none; }

.epilab-explorer.epilab-editor { max-width: 1160px; }
.epilab-editor .epilab-columns { flex-wrap: wrap; gap: 6px 20px; }
.epilab-columns > * { flex: 1 1 440px; min-width: 0; margin: 0; }
.epilab-columns > .epilab-facts { flex: 1 1 320px; max-width: max(50% - 10px, 440px); }
.epilab-columns > .epilab-equations { flex: 0 1 auto; }
.epilab-editor .epilab-text { max-height: 334px; overflow: hidden auto; align-items: flex-start;
  position: relative; margin: 2px 2px 4px; border: 1px solid var(--jp-border-color1);
  background: var(--jp-cell-editor-background); }
.epilab-editor .epilab-text:focus-within { border-color: var(--jp-brand-color1); }
.epilab-text .widget-label { position: absolute; clip-path: inset(50%); width: 1px; }
.epilab-editor .epilab-text :is(.widget-html-content, textarea) { padding: 4px 8px;
  font: 13px/18px var(--jp-code-font-family); }
.epilab-text > .widget-html { flex: 0 0 46px; margin: 0; text-align: right;
  color: var(--jp-ui-font-color2); }
.epilab-text :is(.widget-html, .widget-html-content) { position: static; overflow: visible; }
.epilab-text b { color: var(--jp-error-color1); line-height: 1; }
.epilab-text b::before { content: ""; position: absolute; left: 0; right: 0; height: 18px;
  z-index: 1; pointer-events: none; background: var(--jp-error-color1); opacity: 0.16; }
.epilab-text > .widget-textarea { flex: 1; margin: 0; }
.epilab-editor .epilab-text textarea { white-space: pre; resize: none; border: none; }
.epilab-columns .widget-label { color: var(--jp-ui-font-color2); }
.epilab-editor :is(.epilab-facts, .epilab-equations) { overflow: auto hidden; }
.epilab-editor .epilab-facts .widget-htmlmath-content { line-height: 1.5; }
.epilab-facts .widget-htmlmath-content > div { margin: 4px 0; }
.epilab-results:not(:empty) { margin-top: 6px; padding-top: 6px;
  border-top: 1px solid var(--jp-border-color2); }
.epilab-failed :is(.epilab-facts, .epilab-equations, .epilab-diagram) { opacity: 0.45; }
.epilab-diagram img { max-width: 100%; max-height: 380px; height: auto; object-fit: contain;
  object-position: left; border-radius: 4px; }
[data-jp-theme-light="false"] .epilab-diagram img { filter: invert(0.93) hue-rotate(180deg); }
"""

RULES = f"<style>{_RULES}</style>"
# A style's onload is the way to run script from an HTML widget.
STYLESHEET = f'<style onload="{html.escape(_ACCESSIBILITY)}">{_RULES}</style>'
_NO_SPELLING = 'this.closest(".epilab-editor").querySelector("textarea").spellcheck = false'
EDITOR_STYLESHEET = f'<style onload="{html.escape(_NO_SPELLING)}">{_RULES}</style>'
_SCROLL = 'this.closest(".epilab-text").scrollTop = this.parentNode.offsetTop - 150'
SCROLL_HERE = f'<style onload="{html.escape(_SCROLL)}"></style>'
