"""Reads the Markdown pages."""

import re

from markdown_it import MarkdownIt

from tests.support.gateway import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text())


def code_under(name, words):
    """The first block of code after the heading or paragraph that starts with these words."""
    found = tokens(ROOT / "docs" / name)
    start = next(at for at, token in enumerate(found) if token.content.startswith(words))
    return next(token.content for token in found[start:] if token.type == "fence")


def commands(name):
    """The page's blocks of shell commands, in order."""
    return [token.content for token in tokens(ROOT / "docs" / name) if token.info == "sh"]


def links(page):
    inline = [child for token in tokens(page) for child in token.children or ()]
    return [link for child in inline if (link := child.attrGet("href") or child.attrGet("src"))]


def anchors(page):
    """As GitHub makes them."""
    found = tokens(page)
    titles = [found[at + 1].content for at, each in enumerate(found) if each.type == "heading_open"]
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}
