"""Text stays as it was typed, through Chatwoot's editor and through its viewer.

By default both are imitated here. To use the real ones, set CHATWOOT_JS to a folder that has
Chatwoot's MessageFormatter.js and markdownIt/, and from npm @chatwoot/prosemirror-schema,
markdown-it, markdown-it-link-attributes and esbuild.
"""

import html
import json
import os
import random
import re
import subprocess
from pathlib import Path

import pytest
from markdown_it import MarkdownIt

from gateway.chatwoot.editor import from_editor
from gateway.chatwoot.wording import to_markdown
from gateway.model.text.markdown import from_markdown

FOLDER = os.environ.get("CHATWOOT_JS")
ROUNDS = 20_000 if FOLDER else 1000
VIEWER = MarkdownIt("js-default", {"breaks": True, "typographer": True}).disable("lheading")
WORDS = ["a", "ж", "1", "20", "1.", "2)", "+", "-", "--", "---", "#", ">", "|", "-|-", "=", ":"]
WORDS += ["(c)", "+-", "..", "!", "?", ",", "&lt;", "<b>", "[1]:", "a_b", "{{x}}", "{%", "{", "👍"]
HOSTILE = [*"*_~`\\[]()<", "```", "![x](https://example.com/p.png)", "https://example.com/a"]
HOSTILE += ["[@A](mention://user/1/A)", "<!--cw-colwidths:1-->", "    ", "\t", "\r"]


def real(job, inputs):
    command = ["node", Path(__file__).with_name("real_text.cjs"), FOLDER, job]
    return json.loads(subprocess.check_output(command, input=json.dumps(inputs).encode()))


def view(texts):
    return real("view", texts) if FOLDER else list(map(VIEWER.render, texts))


def written(doc, marks, line_break):
    lines = ("".join(marks[mark] + text + marks[mark] for text, mark in runs) for runs in doc)
    return "\n\n".join(line.replace("\n", line_break) for line in lines)


def edit(docs):
    marks = {"": "", "strong": "**", "em": "*"}
    return real("edit", docs) if FOLDER else [written(doc, marks, "\\\n") for doc in docs]


def seen(page):
    return html.unescape(re.sub("<[^>]*>", "", page)).replace("…", "...")


def texts_of(pieces):
    choose = random.Random(28).choices
    return ["".join(choose([*pieces, *"    \n\n\n"], k=1 + n % 12)) for n in range(ROUNDS)]


def test_a_customers_text_is_shown_as_typed():
    typed = texts_of([*WORDS, *"\\[]()<"])
    for text, page in zip(typed, view([*map(to_markdown, typed)]), strict=True):
        assert seen(page).split() == text.split(), text


def test_no_text_makes_a_picture_a_hidden_link_or_liquid():
    typed = ["see `a|![x](https://example.com/p.png)`\n-|-", *texts_of(WORDS + HOSTILE * 2)]
    posts = [*map(to_markdown, typed)]
    for text, post, page in zip(typed, posts, view(posts), strict=True):
        tags = set(re.findall(r"<(\w+)", page))
        assert tags <= {"p", "br", "strong", "em", "s", "code", "pre", "a"}, text
        assert not re.search(r">x</a>", page), text
        assert not re.search(r"{[{%]|\(mention://", post), text
        assert re.sub(r"[\s*_~`\\]", "", seen(page)) == re.sub(r"[\s*_~`\\]", "", text), text


def test_an_agents_text_arrives_as_typed():
    chance = random.Random(28)
    words = [*WORDS, "__init__", "C:\\new", "2*3*4", "https://example.com/*a*/__b"]

    def paragraph():
        runs = []
        for _ in range(chance.randint(1, 5)):
            mark = chance.choice(["", "", "strong", "em"])
            run = " ".join(chance.choices(words[:4] if mark else words, k=chance.randint(1, 3)))
            runs += [(run, mark), (chance.choice(" \n"), "")]
        return runs[:-1]

    docs = [[paragraph() for _ in range(chance.randint(1, 3))] for _ in range(ROUNDS)]
    for doc, content in zip(docs, edit(docs), strict=True):
        assert from_editor(content) == written(doc, {"": "", "strong": "*", "em": "_"}, "\n")


@pytest.mark.parametrize(
    ("typed", "shown"),
    [
        ("*big* _soft_ ~gone~", "<strong>big</strong> <em>soft</em> <s>gone</s>"),
        ("_https://a.b/c_d_", '<em><a href="https://a.b/c_d">https://a.b/c_d</a></em>'),
        ("_*both*_", "<em><strong>both</strong></em>"),
        ("```a*b*``` `*c*`", "<code>a*b*</code> <code>*c*</code>"),
        ("2*3*4, a_b_c and __init__", "2*3*4, a_b_c and __init__"),
        ("https://a.test/~a~/_b", '<a href="https://a.test/~a~/_b">https://a.test/~a~/_b</a>'),
    ],
)
def test_whatsapps_styles_are_shown(typed, shown):
    assert VIEWER.renderInline(to_markdown(typed)) == shown


@pytest.mark.parametrize("end", ["Rye_(grain)", "dQw4_", "dQw4-", "a"])
@pytest.mark.parametrize("around", ["{}", "(see {}).", "*{}*, please"])
def test_a_link_keeps_its_end(end, around):
    url = f"https://a.test/_{end}"
    assert f'href="{url}"' in VIEWER.render(to_markdown(around.format(url)))


def test_ordinary_text_reaches_a_bot_without_escapes():
    text = "Hi, I'm #2... a-b_c@example.com & +1 555 (5 < 6) https://example.com/a?b=1"
    assert to_markdown(text) == text


@pytest.mark.parametrize(
    ("content", "sent"),
    [
        ("+ 20 delivery", "+ 20 delivery"),
        ("Thanks\n--\n\nAnn", "Thanks\n--\n\nAnn"),
        ("***both*** ~~gone~~ `**a**`", "_*both*_ ~gone~ `**a**`"),
        ("**two\\\nlines**", "*two*\n*lines*"),
        ("See **https://a.test/b**.", "See *https://a.test/b*."),
        ("请*注意*时间, *so*-so (*yes*)", "请_注意_时间, _so_-so (_yes_)"),
        ("**https://a.test/b**", "*https://a.test/b*"),
        ("<https://a.test> [Menu](https://a.test/\\_b)", "https://a.test Menu (https://a.test/_b)"),
        ("```\n*a*\n\n*b*\n```", "```\n*a*\n\n*b*\n```"),
    ],
)
def test_the_editors_marks_become_whatsapps(content, sent):
    assert from_editor(content) == sent


@pytest.mark.parametrize(
    "typed",
    [
        "Dial *123*456#",
        "*21*+15550100002#",
        "(a+b)*(c+d)*(e)",
        "длина*ширина*высота",
        "*.jpg,*.png",
        "COUNT(*), SUM(*)",
        "4111****1111****",
        "10€*, 20€*, or more",
        "f***ing s***",
    ],
)
def test_stars_that_an_agent_typed_stay(typed):
    assert from_editor(typed) == typed


@pytest.mark.parametrize("convert", [from_editor, from_markdown, to_markdown])
def test_deep_nesting_loses_no_word(convert):
    assert convert("*a _b " * 600 + "c" + " d_ e*" * 600).count("d") == 600
