"""Sphinx settings. Building the manual runs the tutorials."""

import deblendops

project = "deblendops"
release = deblendops.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
    "sphinx-mathjax-offline",  # equations show without a network
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
default_role = "py:obj"
html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = False
myst_enable_extensions = ["dollarmath", "deflist"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
# Two names differ only in case, which some file systems cannot tell apart.
autosummary_filename_map = {"deblendops.Illumination": "deblendops.Illumination-class"}
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False
napoleon_use_rtype = False
sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "tutorials",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "capture_repr": (),
    "abort_on_example_error": True,
    "write_computation_times": False,
}


def _with_return_type(app, kind, name, function, options, signature, returned):
    """The arguments' annotations are too long to read, but the result's is worth showing."""
    if kind in ("function", "method"):
        return signature, function.__annotations__.get("return", "").replace("np.", "")


def setup(app):
    app.connect("autodoc-process-signature", _with_return_type)
