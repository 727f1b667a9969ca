"""Sphinx settings for the manual. `tox -e docs` builds it, and neither needs a network."""

from pathlib import Path

from docutils import nodes
from sphinx.addnodes import pending_xref
from sphinx.util import logging

import icc_port

project = "icc_port"
release = icc_port.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
templates_path = ["_templates"]
myst_heading_anchors = 3
smartquotes = False
highlight_language = "none"

# In a docstring, `name` links to the object of that name if there is one.
default_role = "py:obj"
autodoc_typehints = "none"
numpydoc_class_members_toctree = False
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"icc_port {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False


def link_public_names(app, document):
    """Link each `icc_port.name` in a page to the reference, and warn if there is no such name.

    A Markdown link could not do this, because a code host does not have the generated pages.
    """
    for code in list(document.findall(nodes.literal)):
        name = code.astext()
        if name.startswith("icc_port.") and not isinstance(code.parent, pending_xref):
            link = pending_xref(refdomain="py", reftype="obj", reftarget=name, refwarn=True)
            code.parent.replace(code, link)
            link += code


def refuse_latex(app, document):
    """LaTeX would make the page load MathJax from another site."""
    for node in document.findall(lambda node: isinstance(node, nodes.math | nodes.math_block)):
        logging.getLogger(__name__).warning("Write this formula as plain text.", location=node)


def setup(app):
    # Autosummary would keep the page of a name that no longer exists.
    for page in Path(app.srcdir).glob("reference/python/*.rst"):
        page.unlink()
    app.connect("doctree-read", link_public_names)
    app.connect("doctree-read", refuse_latex)
