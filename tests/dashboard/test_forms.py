import pytest

from dashboard.forms import Form
from dashboard.template_form import fields_of
from gateway.base.errors import Invalid
from tests.support.gateway import ADMIN
from tests.support.people import Pages


def template(**typed):
    usual = {"name": "shipped", "language": "en", "category": "UTILITY", "message": "Hello."}
    return fields_of(Form(usual | typed), "BR")


def test_a_template_takes_metas_shape():
    made = template(
        header="Order {{ order }}",
        header_examples="7",
        message="Hi {{name}}. Bye, {{name}}.",
        message_examples="Ana",
        footer="The bakery",
        call_text="Call us",
        call_number="(11) 98765-4321",
    )
    header, body, footer, buttons = made["components"]
    assert made["parameter_format"] == "NAMED"
    assert header == {
        "type": "HEADER",
        "text": "Order {{order}}",
        "example": {"header_text_named_params": [{"param_name": "order", "example": "7"}]},
    }
    assert body["example"] == {"body_text_named_params": [{"param_name": "name", "example": "Ana"}]}
    assert footer == {"type": "FOOTER", "text": "The bakery"}
    assert buttons["buttons"][0]["phone_number"] == "+5511987654321"


@pytest.mark.parametrize(
    ("field", "typed"),
    [
        ("message", {"message": " "}),
        ("message", {"message": "{{1}} and {{3}}"}),
        ("message", {"message": "{{1}} and {{name}}"}),
        ("message", {"message": "Hi {{}}"}),
        ("header", {"header": "{{1}} {{2}}"}),
        ("footer", {"footer": "x" * 61}),
        ("link_url", {"link_text": "Track"}),
        ("call_number", {"call_text": "Call", "call_number": "12"}),
    ],
)
def test_a_templates_fault_is_shown_at_its_field(field, typed):
    with pytest.raises(Invalid) as refusal:
        template(**typed)
    assert refusal.value.details[0].field == field


def test_a_blank_number_in_the_ai_form_is_asked_for(gateway, account):
    typed = {"base_url": "http://127.0.0.1:9/v1", "model": "m", "mode": "auto", "time_zone": "UTC"}
    page = Pages(gateway.url, **ADMIN).request(
        "POST", f"/accounts/{account.id}/ai", history_messages="", **typed
    )
    note = page.text.partition('id="history_messages-note"')[2].partition("</p>")[0]
    assert "Fill this in." in note
