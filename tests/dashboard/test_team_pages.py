"""An agent's day, the way from a customer to a delivery, and message templates."""

from datetime import datetime, timedelta

import pytest
from playwright.sync_api import expect

from tests.dashboard.browser import NARROW, WIDE
from tests.support.gateway import CONTACT
from tests.support.meta_accounts import MetaAccount
from tests.support.people import PASSWORD


def faults(tab):
    return tab.restyle(NARROW, "dark").faults() + tab.restyle(WIDE, "light").faults()


def test_an_agent_is_added_and_lands_in_the_inbox(gateway, account, new_tab):
    gateway.account(name="مخبز المدينة القديمة للحلويات والمعجنات الطازجة")
    account.receive("Is it ready?")
    email, tab = "first-agent@example.com", new_tab(gateway.url).log_in(path="/admins")
    tab.fill({"Email": email, "First password": PASSWORD}).tick("Agent").tick("Test sandbox")
    tab.press("Add the person").sees("Agent for Test sandbox")

    agent = new_tab(gateway.url).log_in(email, PASSWORD).sees("Is it ready?")
    links = agent.page.get_by_role("navigation", name="Main").locator(".nav-link")
    expect(links).to_contain_text(["Inbox", "Your password"])
    expect(links).to_have_count(2)
    agent.follow("Your password").fill(
        {"Current password": PASSWORD, "New password": "another one"}
    )
    assert faults(agent.press("Change the password").sees("Password changed.")) == []

    tab.follow(f"Change the access of {email}").tick("Test sandbox", False).tick("Every account")
    assert faults(tab) == []
    tab.press("Save").sees("Agent for every account")
    [made] = [each for each in gateway.get("/v1/admins")["data"] if each["email"] == email]
    gateway.delete(f"/v1/admins/{made['id']}")


@pytest.mark.slow
def test_a_pasted_number_leads_to_a_delivery_and_back_to_the_chat(
    gateway, account, receiver, new_tab
):
    account.webhook(receiver.url, ["message.received"])
    message = account.receive("Is it ready?")
    account.receive("Someone else", sender="+1 555 010 0777")
    tab = new_tab(gateway.url, viewport=NARROW, timezone_id="Asia/Tokyo")
    tab.log_in(path=f"/deliveries?message_id={message['message_id']}").sees("Only the message")
    rows = tab.page.locator("tbody tr")
    expect(rows).to_have_count(1)
    assert faults(tab) == []
    expect(tab.follow("Show every message").page.locator("tbody tr")).to_have_count(2)

    tab.fill({"Search by phone number or id": "12"}).press("Search").sees("is not valid")
    # In Tokyo's time, this very minute.
    minute = datetime.fromisoformat(account.deliveries()[-1]["created_at"]) + timedelta(hours=9)
    span = dict.fromkeys(("From", "Until"), f"{minute:%Y-%m-%dT%H:%M}")
    tab.fill({"Search by phone number or id": CONTACT, **span}).press("Search")
    expect(rows).to_have_count(1)
    tab.follow("message.received").follow("Open the chat").sees("Is it ready?")
    assert f"/inbox/{account.id}" in tab.page.url


@pytest.mark.slow
def test_a_template_is_created_rejected_and_deleted(gateway, graph, new_tab):
    cloud = MetaAccount(gateway, graph.add_number()).connected()
    tab = new_tab(gateway.url).log_in(path=f"/accounts/{cloud.id}/templates")
    tab.sees("No templates yet").follow("Create a template").unfold("Header, footer")
    tab.fill({"Name": "Order shipped", "Message": "مرحبا {{1}}، <b>طلبك</b> في الطريق."})
    tab.fill({"Quick replies": "Thanks"}).press("Submit for review")
    tab.sees_error("Examples", "Give one example for each variable: {{1}}.")
    assert faults(tab) == []
    tab.fill({"Examples": "Ana"}).press("Submit for review").sees("Pending", "#templates")

    [stored] = cloud.remote.business.templates
    assert stored["components"][0]["example"] == {"body_text": [["Ana"]]}
    stored |= {"status": "REJECTED", "rejected_reason": "INVALID_FORMAT"}
    tab.follow("Templates").sees("Meta's reason: INVALID_FORMAT").sees("<b>طلبك</b>")
    assert faults(tab) == []
    tab.confirm("Delete").sees("No templates yet")
    assert cloud.remote.business.templates == []
