"""How Sphinx builds the manual. Nothing here, or in the site that it makes, uses the network."""

import sys
from pathlib import Path

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent

# The reference describes this checkout, even where another version is installed.
sys.path.insert(0, str(ROOT))

import pyprimodal  # noqa: E402

project = "pyprimodal"
author = "the pyprimodal developers"
copyright = f"2026, {author}"
release = pyprimodal.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",  # It copies MathJax and its fonts into the site.
]

# Pages use only the Markdown that GitHub shows too: dollars for equations, and links to headings.
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
smartquotes_action = "D"  # Only dashes, as the primes of derivatives must not be curled.

default_role = "py:obj"
napoleon_google_docstring = False
# As plain lists, one entry may name several parameters or attributes, and none is indexed twice.
napoleon_use_param = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False
autodoc_default_options = {"members": True, "special-members": "__call__"}
autodoc_member_order = "groupwise"
autodoc_typehints = "none"
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"pyprimodal {release}"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_show_sourcelink = False
html_copy_source = False


def link_files_outside_the_manual(app: Sphinx, doctree: nodes.document) -> None:
    """Lead links to the README to the front page, and offer other files as downloads.

    MyST takes any Markdown file for a page of the site, and looks for the files that the README
    names in docs/. A link to a file that does not exist is left alone, so it fails the build.
    """
    for link in list(doctree.findall(addnodes.pending_xref)):
        if link["reftype"] != "myst":
            continue
        if link.get("refdomain") == "doc":
            target = (DOCS / f"{link['reftarget']}.md").resolve()
        else:
            target = (Path(link.source or DOCS).parent / link["reftarget"]).resolve()
        if target == ROOT / "README.md":
            link["reftarget"] = "index"
        elif target.is_file() and DOCS not in target.parents:
            download = f"/../{target.relative_to(ROOT).as_posix()}"
            link.replace_self(
                addnodes.download_reference("", "", *link.children, reftarget=download)
            )


def hide_internal_constructors(
    app: Sphinx, kind: str, name: str, member: object, *others: object
) -> tuple[str, None] | None:
    """Show no arguments for a class that documents none, as only the package constructs it."""
    if kind == "class" and "Parameters\n" not in (member.__doc__ or ""):
        return "", None
    return None


def setup(app: Sphinx) -> None:
    """Connect the hooks. The first must precede the collector of downloads, at priority 500."""
    app.connect("doctree-read", link_files_outside_the_manual, priority=400)
    app.connect("autodoc-process-signature", hide_internal_constructors)
