"""WhatsApp's formatting, and templates as forms."""

import pytest

from dashboard.inbox.message_text import formatted, unformatted
from gateway.base.errors import Invalid
from gateway.connectors.meta.template_form import TemplateForm
from gateway.connectors.meta.templates import MessageTemplate

_LINK = '<a href="{0}" target="_blank" rel="noopener noreferrer">{0}</a>'


@pytest.mark.parametrize(
    ("text", "html"),
    [
        ("*a* _b_ ~c~ `*d*`", "<strong>a</strong> <em>b</em> <s>c</s> <code>*d*</code>"),
        ("*_مرحبا_*", "<strong><em>مرحبا</em></strong>"),
        ("2*3*4, snake_case_name, a * b * c, *x\ny*", "2*3*4, snake_case_name, a * b * c, *x\ny*"),
        ("```<b>\n*x*```", "<code>&lt;b&gt;\n*x*</code>"),
        ("> *<i>*\n- one", '<span class="cited"><strong>&lt;i&gt;</strong></span>• one'),
        ("(https://a.test/_x_/y).", f"({_LINK.format('https://a.test/_x_/y')})."),
        ('http://a.test/"onclick=', _LINK.format("http://a.test/") + "&#34;onclick="),
        ("javascript:alert(1) {0}", "javascript:alert(1) {0}"),
    ],
)
def test_formatting(text, html):
    assert formatted(text) == html


@pytest.mark.parametrize(
    ("text", "preview"),
    [
        ("*a* _b_ ~c~ ```d```", "a b c d"),
        ("> asked\nanswered", "asked answered"),
        ("*<b>* &amp; </span> <!-- 2*3*4", "<b> &amp; </span> <!-- 2*3*4"),
        ("https://a.test/_x_?a&copy=1", "https://a.test/_x_?a&copy=1"),
    ],
)
def test_a_preview_has_no_marks_and_is_still_to_be_escaped(text, preview):
    assert unformatted(text) == preview and type(unformatted(text)) is str


def form_of(*components):
    about = {"id": "1", "name": "offer", "language": "en", "category": None, "status": "APPROVED"}
    return TemplateForm(MessageTemplate(**about, components=list(components)))


def test_every_variable_of_a_template_becomes_a_parameter():
    buttons = [
        {"type": "QUICK_REPLY", "text": "Stop"},
        {"type": "URL", "text": "Track", "url": "https://a.test/{{1}}"},
        {"type": "COPY_CODE"},
    ]
    form = form_of(
        {"type": "HEADER", "format": "IMAGE"},
        {"type": "BODY", "text": "{{2}} for {{1}}, yes {{2}}"},
        {"type": "BUTTONS", "buttons": buttons},
    )
    typed = {"body.1": "you", "body.2": "Rye\n bread", "button.1": "7", "button.2": "TEN"}
    with pytest.raises(Invalid):
        form.filled(typed)
    template, text = form.filled(typed | {"header.link": "https://a.test/a.png"})
    assert text == "Rye bread for you, yes Rye bread\n\n[Stop] [Track]"
    assert [each.pop("parameters") for each in template.components] == [
        [{"type": "image", "image": {"link": "https://a.test/a.png"}}],
        [{"type": "text", "text": "you"}, {"type": "text", "text": "Rye bread"}],
        [{"type": "text", "text": "7"}],
        [{"type": "coupon_code", "coupon_code": "TEN"}],
    ]
    assert template.components[2:] == [
        {"type": "button", "sub_type": "url", "index": "1"},
        {"type": "button", "sub_type": "copy_code", "index": "2"},
    ]
    assert form.can_be_filled and not form_of({"type": "CAROUSEL", "cards": []}).can_be_filled
