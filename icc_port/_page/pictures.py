"""Plots as inline SVG, in which labels are text."""

import io
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree

if TYPE_CHECKING:
    from markupsafe import Markup

# Inches. Narrow enough that the text can still be read when a phone shrinks the picture.
_WIDTH = 5.6
_SETTINGS = {"svg.fonttype": "none", "svg.hashsalt": "icc_port", "font.family": "sans-serif"}


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _inline(svg: bytes, prefix: str, description: str) -> str:
    """Without namespaces, metadata or styles, and with IDs that no other picture has."""
    root = ElementTree.fromstring(svg)
    for element in root.iter():
        element.tag = _local(element.tag)
        element[:] = [child for child in element if _local(child.tag) not in ("metadata", "style")]
        attributes = {_local(name): value for name, value in element.attrib.items()}
        for name in attributes.keys() & {"href", "clip-path"}:
            attributes[name] = attributes[name].replace("#", f"#{prefix}-")
        if "id" in attributes:
            attributes["id"] = f"{prefix}-{attributes['id']}"
        element.attrib = attributes
    root.attrib = {"viewBox": root.attrib["viewBox"], "role": "img", "aria-label": description}
    return ElementTree.tostring(root, encoding="unicode")


def picture(name: str, description: str, height: float, draw: Callable[..., Any]) -> "Markup":
    """`draw` takes `ax`. The user's matplotlib style is set aside, so that pages look alike."""
    from markupsafe import Markup
    from matplotlib import style
    from matplotlib.figure import Figure

    svg = io.BytesIO()
    with style.context(["default", _SETTINGS]), warnings.catch_warnings():
        # The browser draws the text, with its own fonts.
        warnings.filterwarnings("ignore", "Glyph |Matplotlib currently does not support")
        figure = Figure(figsize=(_WIDTH, height), layout="constrained")
        ax = figure.add_subplot()
        draw(ax=ax)
        ax.xaxis.label.set_wrap(True)  # Long names of raters leave it little room.
        figure.savefig(svg, format="svg", dpi=150)
    # Safe as markup: the XML writer has escaped every label.
    return Markup(_inline(svg.getvalue(), name, description))
