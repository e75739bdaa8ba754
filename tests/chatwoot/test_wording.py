import pytest
from markdown_it import MarkdownIt

from gateway.chatwoot.wording import to_markdown

render = MarkdownIt("commonmark").enable("strikethrough").renderInline


@pytest.mark.parametrize(
    ("typed", "shown"),
    [
        ("*big* _soft_ ~gone~", "<strong>big</strong> <em>soft</em> <s>gone</s>"),
        ("_*both*_", "<em><strong>both</strong></em>"),
        ("```a*b*``` `*c*`", "<code>a*b*</code> <code>*c*</code>"),
        ("2*3*4 and a_b_c", "2*3*4 and a_b_c"),
        ("https://example.com/~a~/_b", "https://example.com/~a~/_b"),
        ("![x](https://example.com/a.png)", "![x](https://example.com/a.png)"),
        ("[@Ann](mention://user/1/Ann)", "[@Ann](mention://user/1/Ann)"),
        ("<b>hi</b> C:\\new\\*", "&lt;b&gt;hi&lt;/b&gt; C:\\new\\*"),
        ("``![x](https://example.com/a.png)`", "`<code>![x](https://example.com/a.png)</code>"),
        ("Type &lt; or &#42; & go", "Type &amp;lt; or &amp;#42; &amp; go"),
    ],
)
def test_an_agent_sees_what_the_phone_shows(typed, shown):
    assert render(to_markdown(typed)) == shown


def test_no_line_becomes_a_heading():
    assert "<h" not in MarkdownIt().render(to_markdown("# 1 fan\n\nTotal\n---"))


def test_a_row_of_tildes_starts_no_code_block():
    assert "~~~\nThanks" in MarkdownIt().render(to_markdown("Hi\n~~~\nThanks"))
