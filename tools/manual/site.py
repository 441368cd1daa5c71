"""The Sphinx extension that makes a site of pages which are plain Markdown in the repository.

- A comment such as `<!-- generated: commands -->` is replaced by that part of the reference.
- The links under each heading of `index.md` give the navigation.
- A search for a term of the glossary leads first to the page that the term links to.
- Formulas become MathML, which browsers draw without scripts or downloads.
"""

import posixpath
import re
from pathlib import Path
from xml.etree import ElementTree

from docutils import nodes
from latex2mathml.converter import convert_to_element
from pygments.lexers.special import TextLexer
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.util import logging

from manual import commands, keys, python_api

GENERATED = re.compile(r"<!-- generated: ([\w ]+) -->")
_GLOSSARY = "reference/glossary"
_LINK = re.compile(r"\[([^\]]+)\]\(([\w./-]+)\.md#?([\w-]*)\)")

logger = logging.getLogger(__name__)


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("env-get-outdated", _all_pages)
    app.connect("source-read", _complete_page)
    app.connect("doctree-read", _index_terms)
    app.add_lexer("csv", TextLexer)
    app.add_html_math_renderer("mathml", (_write_formula, None), (_write_formula, None))
    return {"parallel_read_safe": True}


def _all_pages(app: Sphinx, env, *_) -> set[str]:
    """Have every page read anew, since Sphinx cannot tell that the code or the glossary changed."""
    return env.found_docs


def _complete_page(app: Sphinx, name: str, source: list[str]) -> None:
    source[0] = GENERATED.sub(lambda match: _generate(match[1]), source[0])
    if name == app.config.root_doc:
        source[0] += _navigation(source[0])


def _generate(part: str) -> str:
    if part == "commands":
        return commands.page()
    if part == "python":
        return python_api.page()
    return keys.page(part.removesuffix(" keys"))


def _navigation(index: str) -> str:
    """Return a hidden table of contents for each section of the index, with the pages it links."""
    trees = []
    for section in index.split("\n## ")[1:]:
        title = section.partition("\n")[0]
        entries = "\n".join(f"{text} <{page}>" for text, page, _ in _LINK.findall(section))
        trees.append(f"\n```{{toctree}}\n:hidden:\n:caption: {title}\n\n{entries}\n```\n")
    return "".join(trees)


def _index_terms(app: Sphinx, doctree: nodes.document) -> None:
    """Give a page a main index entry for each term of the glossary that links to it."""
    name = app.env.docname
    glossary = Path(app.env.doc2path(_GLOSSARY)).read_text(encoding="utf-8")
    first_column = " ".join(re.findall(r"^\|([^|]*)\|", glossary, re.M))
    headings = app.env.metadata[name].get("myst_slugs", {})  # anchor → its line, id and title
    for term, page, anchor in _LINK.findall(first_column):
        if posixpath.normpath(posixpath.join(posixpath.dirname(_GLOSSARY), page)) == name:
            target = headings[anchor][1] if anchor in headings else ""
            doctree += addnodes.index(entries=[("single", term, target, "main", None)])


def _write_formula(writer, node: nodes.Element) -> None:
    """Write a formula as MathML, and warn of a command that would show as its name."""
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    formula = convert_to_element(node.astext(), display=display)
    for command in re.findall(r"\\[a-zA-Z]+", " ".join(formula.itertext())):
        logger.warning("%s is not known in a formula", command, location=node)
    # The converter puts character references in the text, which must not be escaped again.
    writer.body.append(ElementTree.tostring(formula, encoding="unicode").replace("&amp;#", "&#"))
    raise nodes.SkipNode
