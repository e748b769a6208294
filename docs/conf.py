"""Sphinx settings. The source folder is the repository's root, so links work as on a code host."""

import sys
from pathlib import Path

import markovsd

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project = "markovsd"
release = markovsd.__version__
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "myst_nb",
    "sphinxcontrib.katex",
    "reference",  # _site/reference.py
]

# The pages
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/reference/**", "notebooks/*.ipynb"]
exclude_patterns = [".*", "build"]
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
smartquotes = False  # they would turn --until into a dash

# The notebooks show their stored outputs. Widgets need a running kernel, so they are left out.
nb_execution_mode = "off"
nb_merge_streams = True
nb_ipywidgets_js = {}

# The API reference. A name in a See Also section that has no page is a warning.
default_role = "literal"
nitpicky = True
suppress_warnings = ["ref.citation"]  # an entry in References need not be cited in the text
autodoc_typehints = "none"  # annotations name private modules; the docstrings give the types
autosummary_generate = False
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

# The site loads nothing from the network: formulas become MathML, which needs no web fonts.
katex_options = "output: 'mathml'"
katex_css_path = "katex-math.css"
html_theme = "furo"
html_title = f"markovsd {release}"
html_static_path = ["_site/site.css"]
html_css_files = ["site.css"]
html_copy_source = False
html_show_copyright = False
html_domain_indices = False
