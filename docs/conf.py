"""Settings for `make docs`."""

project = "creditbayes"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = project
default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False
myst_heading_anchors = 3


def keep_equations(app, what, name, obj, options, lines):
    """In a docstring, an indented paragraph is an equation, to be shown as written."""
    for at in reversed(range(1, len(lines))):
        if lines[at].startswith("    ") and not lines[at - 1]:
            lines[at:at] = [".. code-block:: text", ""]


def setup(app):
    app.connect("autodoc-process-docstring", keep_equations, priority=400)
