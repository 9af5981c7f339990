"""Settings for `make docs`."""

project = "creditbayes"
extensions = ["myst_parser", "sphinx.ext.autodoc"]
html_theme = "furo"
html_title = project
default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
myst_heading_anchors = 3


def keep_layout(app, what, name, obj, options, lines):
    """Docstrings are plain text with equations, so all but the summary is shown as written."""
    if lines[2:]:
        lines[2:] = [".. code-block:: text", "", *(f"   {line}" for line in lines[2:]), ""]


def setup(app):
    app.connect("autodoc-process-docstring", keep_layout)
