"""The pure parts: reasoning, Markdown, splitting, keywords and hours."""

from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.ai.audience import asks_for_a_person
from gateway.ai.options import Options, Period
from gateway.ai.text.cleanup import without_reasoning
from gateway.base import clock
from gateway.model.text.markdown import from_markdown
from gateway.model.text.parts import split_text


@pytest.mark.parametrize(
    "text",
    [
        "<think>private</think>\n\nHi",
        "<THINKING>private</THINKING>Hi<reflection>private</reflection>",
        "private</think>Hi",
        "<think>private<think>private</think>private</think>Hi",
        "Hi<think>private",
        "[THINK]private[/THINK]Hi",
        "◁think▷private◁/think▷Hi",
        "<seed:think>private</seed:think><answer>Hi</answer>",
        "<|channel|>analysis<|message|>private<|end|><|start|>assistant<|channel|>final<|message|>Hi",
        "<|channel>thought\nprivate<channel|>Hi",
        'Hi<tool_call>{"name": "private"}</tool_call><|im_end|>',
    ],
)
def test_reasoning_is_removed(text):
    assert without_reasoning(text) == "Hi"


@pytest.mark.parametrize(
    ("markdown", "whatsapp"),
    [
        ("**bold**, *italic*, ~~gone~~, `code`", "*bold*, _italic_, ~gone~, `code`"),
        ("***both***", "_*both*_"),
        ("**two\nlines**", "*two*\n*lines*"),
        ("## Our **best** bread\nRye", "*Our best bread*\n\nRye"),
        ("* one\n  * inner\n* two", "- one\n  - inner\n- two"),
        ("1. one\n1. two", "1. one\n2. two"),
        ("3) three\n7) seven", "3) three\n7) seven"),
        ("[Menu](https://example.com/a_b)", "Menu (https://example.com/a_b)"),
        ("[https://example.com](https://example.com/)", "https://example.com/"),
        ("[a@example.com](mailto:a@example.com)", "a@example.com"),
        ("<https://example.com>", "https://example.com"),
        ("```python\nx = a**b**c\n```", "```x = a**b**c```"),
        ("one\n\n---\n\n> two", "one\n\n> two"),
        ("|Loaf|Price|\n|-|-|\n|Rye|4|\n|Bun||", "*Loaf*: Rye\n*Price*: 4\n\n*Loaf*: Bun"),
        ("**Price:**4 €", "*Price:* 4 €"),
        ("价格是**四元。**谢谢", "价格是*四元。*谢谢"),
    ],
)
def test_markdown_becomes_whatsapps_own(markdown, whatsapp):
    assert from_markdown(markdown) == whatsapp


@pytest.mark.parametrize(
    "text",
    [
        "2*3*4 = 24, and 5 * 6 = 30",
        "https://example.com/__a__/*b*?x=1&copy=2",
        "order_id_7 <b> & R&D #1",
        "Hello\nWorld\n\n+971 50 123 4567",
        "42.",
        "[1]: https://example.com",
        r"Open \\server\share",
        "مرحبا 👋",
    ],
)
def test_plain_text_stays_as_it_is(text):
    assert from_markdown(text) == text


@given(st.lists(st.sampled_from([*"*_~`#>-|[]()!\\\n 1.", "**", "\n\n", "```", "ж"]), max_size=40))
def test_no_markdown_loses_a_word(pieces):
    text = "".join(pieces)
    if "```" not in text and "~~~" not in text and "|" not in text:
        assert from_markdown(text).count("ж") == text.count("ж")
    else:
        assert from_markdown(f"Start\n\n{text}").startswith("Start")


@given(st.text("ab. \n`ж👍\u200d\u0301", max_size=400), st.integers(40, 100))
def test_parts_fit_and_lose_nothing(text, most):
    def letters(text):
        return "".join(text.replace("`", "").split())

    parts = split_text(text, most)
    assert all(part.strip() and len(part.encode()) <= most for part in parts)
    assert letters("".join(parts)) == letters(text)


def test_a_cut_falls_between_sentences_and_keeps_code_and_emoji_whole():
    assert split_text("The first sentence is here. The second one", 40) == [
        "The first sentence is here.",
        "The second one",
    ]
    code = split_text("```" + "line of code\n" * 9 + "```", 50)
    assert [part.count("```") for part in code] == [2, 2, 2]
    assert set(split_text("👩‍🍳" * 6, 40)) == {"👩‍🍳" * 3}


@pytest.mark.parametrize(
    ("keyword", "text", "matches"),
    [
        ("human", "_Human_!", True),
        ("human", "inhumane", False),
        ("real person", "a REAL\n person", True),
        ("atención", "ATENCION por favor", True),
        ("人工", "请转人工客服", True),
        ("human", "我要human客服", True),
        ("상담원", "상담원을 바꿔주세요", True),
        ("موظف", "أريد موظّف", True),
        ("0", "10 loaves", False),
        ("(help)", "help", False),
        ("_", "anything", False),
    ],
)
def test_keywords(keyword, text, matches):
    options = Options(base_url="", model="", handover_keywords=[keyword])
    assert asks_for_a_person(options, text) is matches


@pytest.mark.parametrize(
    ("moment", "is_active"),
    [
        ("2026-03-27T16:59Z", False),
        ("2026-03-27T17:00Z", True),  # Friday, 18:00 in Berlin
        ("2026-03-28T06:59Z", True),
        ("2026-03-28T07:00Z", False),
        ("2026-03-28T17:00Z", False),
        ("2026-04-03T16:00Z", True),  # the next Friday, in summer time
    ],
)
def test_hours_that_pass_midnight(moment, is_active):
    night = Period(start="18:00", end="08:00", days=["fri"])
    options = Options(base_url="", model="", active_hours=[night], time_zone="Europe/Berlin")
    assert options.is_active_at(clock.millis(datetime.fromisoformat(moment))) is is_active
