"""Sphinx's settings."""

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.config import Config

project = html_title = "epilab"
author = "the epilab contributors"
language = "en"
extensions = ["myst_nb", "sphinx.ext.mathjax", "sphinx-mathjax-offline"]
highlight_language = "text"
smartquotes = False
toc_object_entries = False

nb_execution_mode = "off"
myst_enable_extensions = ["dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 4

html_theme = "sphinx_book_theme"
html_theme_options = {
    "use_download_button": False,
    "use_fullscreen_button": False,
    "navbar_persistent": [],
}
html_context = {"default_mode": "light"}  # the saved figures are drawn on white
html_static_path = ["static"]
html_css_files = ["shared.css", "site.css"]
html_js_files = ["site.js"]
html_copy_source = False
html_show_copyright = False


def whole_mathjax(app: Sphinx, config: Config) -> None:
    """Use the one file that holds every TeX extension."""
    config.mathjax_path = "mathjax/tex-chtml-full.js"


def keep_equations_as_typed(app: Sphinx, tree: nodes.document) -> None:
    r"""Sphinx would wrap several lines in `split`, where a `\tag` is an error."""
    for equation in tree.findall(nodes.math_block):
        equation["no-wrap"] = equation["nowrap"] = True
        equation[:] = [nodes.Text(rf"\[{equation.astext()}\]")]


def setup(app: Sphinx) -> None:
    app.connect("config-inited", whole_mathjax)
    app.connect("doctree-read", keep_equations_as_typed)
