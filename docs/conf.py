"""Sphinx's settings. `make docs` builds the site, which loads nothing from the network."""

from asoc_plugins import __version__

project = "asoc-plugins"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_heading_anchors = 3
default_role = "py:obj"  # In a docstring, a name in backticks links to its entry, if it has one.
autodoc_member_order = "groupwise"
autodoc_typehints = "none"  # The docstrings give the types in words.
autodoc_inherit_docstrings = False
napoleon_google_docstring = False
napoleon_use_param = False  # Arguments that share a description keep one entry.
python_maximum_signature_line_length = 400

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_copy_source = False
