"""Turns Markdown into WhatsApp's own formatting, or into plain text."""

import re
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from markdown_it import MarkdownIt
    from markdown_it.tree import SyntaxTreeNode as Node

_MARKS = {"strong": "*", "em": "_", "s": "~"}
_UNREAD_BOLD = r"(?<![A-Za-z0-9])\*\*([^*\s](?:[^*]*[^*\s])?)\*\*"
_BOLD = re.compile(r"(?<![\w*])\*([^*\s](?:[^*\n]*[^*\s])?)\*(?![\w*])")


def from_markdown(text: str, *, styled: bool = True) -> str:
    from markdown_it.tree import SyntaxTreeNode

    try:
        return _Writer(styled).blocks(SyntaxTreeNode(_parser().parse(text))).strip()
    except RecursionError:  # The parser limits the depth of blocks, but not of emphasis.
        return text.strip()


def unread_bold(text: str, mark: str) -> str:
    """Models and editors write **Price:**4, which strict Markdown does not take for bold."""
    text = re.sub(rf"{_UNREAD_BOLD}(?=[A-Za-z0-9])", r"\g<0> ", text)
    return re.sub(_UNREAD_BOLD, lambda found: mark + found[1] + mark, text)


def to_markdown(text: str) -> str:
    """For its own earlier replies: a model that saw *bold* would copy it, and get italics."""
    return _BOLD.sub(r"**\1**", text)


@cache
def _parser() -> "MarkdownIt":
    from markdown_it import MarkdownIt

    parser = MarkdownIt("commonmark", {"html": False}).enable(["table", "strikethrough"])
    # These would take indented text for code, and swallow a line such as "[1]: source".
    parser.disable(["code", "reference"])
    return parser.disable("text_join")  # Keeps escapes apart from the text around them.


class _Writer:
    def __init__(self, styled: bool) -> None:
        self._styled = styled

    def blocks(self, parent: "Node", between: str = "\n\n") -> str:
        return between.join(filter(None, map(self._block, parent.children)))

    def _block(self, node: "Node") -> str:
        match node.type:
            case "heading":
                return self._bold(node)
            case "fence":
                return self._mark(node.content.rstrip("\n"), "```")
            case "blockquote":
                return "\n".join(f"> {line}" for line in self.blocks(node, "\n").splitlines())
            case "bullet_list" | "ordered_list":
                return self._list(node)
            case "table":
                return self._table(node)
        return self._inline(node)

    def _list(self, node: "Node") -> str:
        numbers = [item.info for item in node.children]
        if node.type == "ordered_list" and len(numbers) > len(set(numbers)):
            numbers = [str(int(numbers[0]) + place) for place in range(len(numbers))]
        return "\n".join(
            (f"{number}{item.markup} " if number else "- ")
            + self.blocks(item, "\n").replace("\n", "\n  ")
            for number, item in zip(numbers, node.children, strict=True)
        )

    def _table(self, node: "Node") -> str:
        """Columns do not line up on a phone, so each row becomes a few labelled lines."""
        head, *rows = (row.children for part in node.children for row in part.children)
        labels = [self._bold(cell) for cell in head]
        cards = (
            "\n".join(
                f"{label}: {value}" if label else value
                for label, value in zip(labels, map(self._inline, row), strict=True)
                if value
            )
            for row in rows
        )
        return "\n\n".join(cards) or " | ".join(labels)

    def _bold(self, node: "Node") -> str:
        return self._mark(self._inline(node, "*"), "*")

    def _inline(self, parent: "Node", open_marks: str = "") -> str:
        text = ""
        for node in parent.children:
            match node.type:
                case "softbreak" | "hardbreak":
                    text += "\n"
                case "code_inline":
                    text += self._mark(node.content, "`")
                case "link" | "image":
                    text += self._link(node, open_marks)
                case "strong" | "em" | "s":
                    text += self._emphasis(node, text, open_marks)
                case "text_special" if node.content == "\\":
                    text += node.markup
                case "text":
                    text += unread_bold(node.content, "*" * self._styled)
                case _:
                    text += self._inline(node, open_marks) if node.children else node.content
        return text

    def _emphasis(self, node: "Node", before: str, open_marks: str) -> str:
        mark, word = _MARKS[node.type], re.split(r"\s", before[-300:])[-1]
        inner = self._inline(node, open_marks + mark)
        # As in 2*3*4 and in URLs, where the marks are part of the text.
        if "://" in word or re.search(r"[A-Za-z0-9]$", word):
            return node.markup + inner + node.markup
        return inner if mark in open_marks else self._mark(inner, mark)

    def _link(self, node: "Node", open_marks: str) -> str:
        label = self._inline(node, open_marks)
        url = str(node.attrs.get("href") or node.attrs.get("src") or "")
        url = re.sub("^(mailto|tel):", "", url)
        if node.markup == "autolink" or not url:
            return label
        return url if not label or label.rstrip("/") == url.rstrip("/") else f"{label} ({url})"

    def _mark(self, text: str, mark: str) -> str:
        if not self._styled or not text.strip():
            return text
        # WhatsApp's styles end with the line; only its code blocks go on.
        lines = [text] if mark == "```" else text.split("\n")
        return "\n".join(line and mark + line + mark for line in lines)
