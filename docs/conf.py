"""Sphinx's settings."""

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

import lpinf

project = "lpinf"
release = lpinf.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
exclude_patterns = ["_build"]
default_role = "py:obj"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 2
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"


def write_mathml(translator, node):
    """Typeset at build time, so that the pages need no script and no network."""
    # docutils sets a subscript under an accented symbol, unless an empty {} comes between them.
    inline = isinstance(node, nodes.math)
    mathml = tex2mathml(node.astext(), as_block=not inline)
    translator.body.append(mathml if inline else f'<div class="formula">{mathml}</div>')
    raise nodes.SkipNode


def hide_private_constructors(app, what, name, value, options, signature, returns):
    built_by_lpinf = ("Results", "Report", "Prediction", "Problem", "Fit", "Effects", "ShapeTest")
    built_by_lpinf += ("Discontinuities", "DiscontinuityDifference", "Bandwidths", "RubinSet")
    is_protocol = getattr(value, "_is_protocol", False)
    return (
        ("", None) if what == "class" and (is_protocol or name.endswith(built_by_lpinf)) else None
    )


def setup(app):
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("autodoc-process-signature", hide_private_constructors, priority=100)
