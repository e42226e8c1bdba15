"""Sphinx settings. The source folder is the repository, so links work on the site and in files."""

import svzoo

project, release, copyright = "svzoo", svzoo.__version__, "the svzoo developers"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
root_doc = "docs/index"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**", "models/*", "notebooks/*"]
exclude_patterns = [".*", "build", "src", "tests"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"

autodoc_typehints = "none"
autodoc_default_options = {"members": True}
default_role = "py:obj"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False

html_theme = "pydata_sphinx_theme"
html_title = f"svzoo {release}"
html_show_sourcelink = False
