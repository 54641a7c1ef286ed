"""Sphinx settings. The manual builds without a network."""

from astropy_deltavar import __version__

project = "astropy-deltavar"
copyright = "2026, The astropy-deltavar developers"
release = __version__

extensions = ["sphinx.ext.autodoc", "numpydoc"]
exclude_patterns = ["_build"]
default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
numpydoc_show_class_members = False

html_theme = "bootstrap-astropy"
html_title = f"{project} {release}"
html_theme_options = {
    "logotext1": "astropy-",
    "logotext2": "deltavar",
    "logotext3": ":docs",
    "astropy_project_menubar": False,
}
html_static_path = ["_static"]
html_css_files = ["tables.css"]
