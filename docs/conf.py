"""Sphinx's settings for the manual. Build it with `make docs`."""

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

import jaxgraphs

project = html_title = "jaxgraphs"
release = jaxgraphs.__version__
extensions = [
    "cyclopts.sphinx_ext",
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
]

# The pages keep to the Markdown that a repository's browser shows, too.
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # `make notebooks` stores their outputs

# A name in single backticks is set as code, and links to its help if it has any.
default_role = "py:obj"
autodoc_default_options = {"members": True}
autodoc_typehints = "none"
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"
copybutton_exclude = ".gp, .go"  # the prompts and outputs of examples

smartquotes = False  # or the two hyphens of a flag would become a dash
html_theme = "furo"
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"


def write_mathml(writer, node):
    """Write a formula as MathML, which browsers draw with no script and no network."""
    writer.body.append(tex2mathml(node.astext(), as_block=isinstance(node, nodes.math_block)))
    raise nodes.SkipNode


def skip_tuple_fields(app, what, name, member, skip, options):
    """Leave out the fields of a named tuple, which its own docstring explains."""
    return (member.__doc__ or "").startswith("Alias for field number") or None


def setup(app):
    app.connect("autodoc-skip-member", skip_tuple_fields)
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
