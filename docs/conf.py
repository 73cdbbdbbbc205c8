"""The settings of the site. Its sources are the manual, the notebooks and the docstrings."""

import json
from pathlib import Path

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective
from sphinx.writers.html5 import HTML5Translator

import senspy_bayes
from senspy_bayes.tables.labels import natural_order

project = html_title = "senspy_bayes"
release = senspy_bayes.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

# The whole repository is the source, so that the pages' links hold there and here alike.
root_doc = "docs/index"
include_patterns = ["docs/**", "notebooks/*.ipynb", "CONTRIBUTING.md"]
myst_enable_extensions = ["colon_fence", "dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # `make notebooks` runs them.
smartquotes_action = "D"  # Straight quotes can be pasted into code.

default_role = "code"
add_module_names = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_attr_annotations = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_math_renderer = "mathml"
html_static_path = ["site/site.css"]
html_css_files = ["site.css"]
html_extra_path = ["site/index.html"]
html_show_copyright = html_show_sourcelink = False


class Gallery(SphinxDirective):
    """A link to each notebook, with its title and its last picture."""

    def run(self) -> list[nodes.Node]:
        cards = []
        for path in sorted(Path(self.env.srcdir, "notebooks").glob("*.ipynb"), key=natural_order):
            cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
            title = cells[0]["source"][0].strip("# \n")
            shown = (out.get("data", {}) for cell in cells for out in cell.get("outputs", []))
            *_, picture = (data["image/png"].strip() for data in shown if "image/png" in data)
            cards.append(f"- [![](data:image/png;base64,{picture}){title}](/notebooks/{path.name})")
        content = self.parse_text_to_nodes("\n".join(cards))
        return [nodes.container("", *content, classes=["gallery"])]


def _mathml(writer: HTML5Translator, node: nodes.Element) -> None:
    """Browsers draw MathML themselves, so equations need no script from the network."""
    writer.body.append(tex2mathml(node.astext(), as_block=isinstance(node, nodes.math_block)))
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_directive("gallery", Gallery)
    app.add_html_math_renderer("mathml", (_mathml, None), (_mathml, None))
