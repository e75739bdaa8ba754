import secrets

import pytest
from playwright.sync_api import expect

from tests.support.gateway import ADMIN, Api


@pytest.mark.slow
def test_a_token_is_created_used_and_revoked(tab, gateway, account):
    name = f"Bot {secrets.token_hex(3)}"
    gateway.account(name="Another")
    tab.follow("API tokens").follow("Create a token").tick("accounts:read").tick("Test sandbox")
    tab.press("Create the token").sees_error("Name", "Fill this in.")
    tab.fill({"Name": name}).press("Create the token")
    bot = Api(gateway.url, tab.copied("Copy the token"))
    assert [each["id"] for each in bot.get("/v1/accounts")["data"]] == [account.id]

    tab.confirm("Revoke").sees("Token revoked.")
    assert bot.token not in tab.page.content()
    bot.refused(401, "GET", "/v1/accounts")
    tab.follow("Audit log").follow("Tokens")
    for words in ("Token revoked", name, ADMIN["email"]):
        tab.sees(words, "tbody tr:first-child")


@pytest.mark.slow
def test_an_admin_is_added_changes_password_and_is_removed(tab, gateway, new_tab):
    email = f"{secrets.token_hex(3)}@example.com"
    tab.follow("Admins").fill({"Email": email, "First password": "short"}).press("Add the person")
    tab.sees_error("First password", "Use 8 to 1024 characters.")
    tab.fill({"First password": "first password"}).press("Add the person").sees("can log in now")

    other = new_tab(gateway.url).log_in(email, "a typing error", "/admins")
    other.sees("The email or password is wrong.").forgive(401)
    other.fill({"Password": "first password"}).press("Log in")
    other.fill({"Current password": "first password", "New password": "second password"})
    other.press("Change the password").sees("Password changed.").press("Log out").sees(
        "Log in", "h1"
    )
    other.log_in(email, "second password", "/deliveries").sees("Deliveries", "h1")

    tab.page.get_by_role("listitem").filter(has_text=email).get_by_role("button").click()
    tab.page.get_by_role("dialog").get_by_role("button", name="Remove").click()
    other.sees("Log in", "h1")


def test_the_keyboard_and_the_theme_switch(tab):
    tab.open("/deliveries").page.keyboard.press("Tab")
    expect(tab.page.get_by_role("link", name="Skip to the content")).to_be_focused()
    tab.page.keyboard.press("/")
    expect(tab.field("Search by phone number or id")).to_be_focused()

    tab.press("Switch between light and dark").open("/tokens")
    expect(tab.page.locator("html")).to_have_css("color-scheme", "dark")
