"""The settings of the manual's site: `sphinx-build -W docs build/manual`."""

import sys
from pathlib import Path

# The site describes this checkout, whichever esg is installed.
ROOT = Path(__file__).parents[1]
sys.path[:0] = [str(ROOT), str(ROOT / "tools")]

from esg.version import __version__ as release  # noqa: E402

project = "esg"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "manual.site"]
source_suffix = {".md": "markdown"}

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = False  # as on GitHub, so that "$5 and $6" is no formula
myst_dmath_allow_digits = False
myst_heading_anchors = 4
smartquotes = False  # quotes and dashes in descriptions are typed as they stand

default_role = "literal"  # docstrings put names in single backticks
autodoc_typehints = "none"
autodoc_class_signature = "separated"  # functions make the results, so no constructor is shown
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"esg {release}"
html_math_renderer = "mathml"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
html_use_index = False
html_domain_indices = False
# An excerpt is fetched from its page, which a browser does not allow on file://.
html_show_search_summary = False
