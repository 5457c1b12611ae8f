"""Sphinx's settings for the manual. Build it with `make docs`."""

import jaxgraphs

project = html_title = "jaxgraphs"
release = jaxgraphs.__version__
extensions = [
    "cyclopts.sphinx_ext",
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "sphinxcontrib.mermaid",
]

# The pages keep to the Markdown that a repository's browser shows, too.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["mermaid"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # `make notebooks` stores their outputs

# A name in single backticks is set as code, and links to its help if it has any.
default_role = "py:obj"
autodoc_default_options = {"members": True}
autodoc_preserve_defaults = True
autodoc_typehints = "none"
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"
copybutton_exclude = ".gp, .go"  # the prompts and outputs of examples

smartquotes = False  # or the two hyphens of a flag would become a dash
html_theme = "furo"
html_show_copyright = False
