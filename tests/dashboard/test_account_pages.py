import re

import pytest
import segno
from playwright.sync_api import expect

from tests.support.gateway import Account


def shown_account(tab, gateway):
    return Account(gateway, tab.page.locator("#account-id").inner_text())


def expect_qr(tab, account):
    """The picture is that of the code which the API gives. Returns the code."""
    code = account.api.get(f"{account.path}/qr")["qr"]
    modules = re.findall(r' d="(.*?)"', segno.make_qr(code, error="L", mask=0).svg_inline())[-1]
    expect(tab.page.locator("#qr path").last).to_have_attribute("d", modules)
    return code


@pytest.mark.slow
def test_a_scan_turns_the_code_into_connected_without_a_reload(tab, gateway, whatsapp):
    tab.follow("Accounts").follow("Add an account").press("Add and show the QR code")
    tab.sees_error("Name", "Fill this in.")
    tab.fill({"Name": "Shop phone"}).press("Add and show the QR code").sees("Link the phone")
    tab.page.evaluate("window.sameDocument = true")
    account, owner = shown_account(tab, gateway), whatsapp.phone()
    code = expect_qr(tab, account)
    assert tab.faults() == []
    owner.scan(code)
    tab.sees("Connected", "#head").sees(f"+{owner.number}", "#head")
    expect(tab.page.locator("#qr")).to_have_count(0)
    assert tab.page.evaluate("window.sameDocument")

    tab.follow("Settings").confirm("Unlink").sees("This account is not connected")


@pytest.mark.slow
def test_a_pair_code_links_a_phone(tab, gateway, whatsapp):
    account, owner = gateway.account("linked"), whatsapp.phone()
    tab.open(f"/accounts/{account.id}").press("Show the QR code").unfold("Link with a code instead")
    tab.fill({"The phone's number": "12"}).press("Get a code")
    tab.sees_error("The phone's number", re.compile("country code"))
    tab.fill({"The phone's number": f"+{owner.number}"}).press("Get a code")
    owner.enter_code(tab.page.locator(".pair-code").inner_text())
    tab.sees("Connected", "#head")


def test_the_code_renews_itself_and_leaves_typing_alone(tab, gateway, account):
    gateway.post(f"{account.path}/sandbox/connection", {"status": "pairing"})
    tab.open(f"/accounts/{account.id}").unfold("Link with a code instead")
    first = expect_qr(tab, account)
    tab.fill({"The phone's number": "+1 555"})
    gateway.post(f"{account.path}/sandbox/connection", {"status": "pairing"})
    assert expect_qr(tab, account) != first
    expect(tab.field("The phone's number")).to_be_focused()
    expect(tab.field("The phone's number")).to_have_value("+1 555")


def test_a_cloud_account_is_added_mended_and_deleted(tab, gateway, graph):
    config = graph.add_number().config
    tab.open("/accounts/new").page.get_by_role("link", name="Cloud API").click()
    typed = {
        "Name": "Wholesale",
        "Phone number ID": "+1 555 010 0001",
        "Business account ID": config["business_account_id"],
        "Access token": "an-expired-token",
        "App secret": config["app_secret"],
    }
    tab.fill(typed).press("Add the account")
    tab.sees_error("Phone number ID", re.compile("not the phone number itself"))
    assert {label: tab.field(label).input_value() for label in typed} == typed
    tab.fill({"Phone number ID": config["phone_number_id"]}).press("Add the account")
    account = shown_account(tab, gateway)
    tab.sees("This account is down").sees(account.read()["last_error"])
    assert tab.copied("Copy the verify token") == account.read()["verify_token"]

    tab.follow("Overview").follow("Wholesale is down").follow("Check the settings")
    assert config["app_secret"] not in tab.page.content()
    tab.fill({"Access token": config["access_token"]}).press("Save").sees("Settings saved.")
    account.wait_status("connected")

    tab.press("Delete the account").sees("This cannot be undone.", "dialog").press("Cancel")
    assert account.read()
    tab.confirm("Delete the account").sees("No accounts yet")


@pytest.mark.slow
def test_an_instagram_account_is_added_and_disconnected(tab, graph):
    config = graph.add_instagram().config
    tab.open("/accounts/new?provider=instagram").fill(
        {
            "Name": "Direct messages",
            "Instagram account ID": config["instagram_account_id"],
            "Access token": config["access_token"],
            "App secret": config["app_secret"],
        }
    )
    tab.press("Add the account").sees("Connected", "#head")
    tab.follow("Settings").confirm("Disconnect").sees("Disconnected", "#head")
    tab.press("Connect again").sees("Connected", "#head")


@pytest.mark.slow
def test_saving_keeps_a_proxy_whose_password_is_masked(tab, gateway):
    account = gateway.account("linked", config={"proxy": "http://user:secret@127.0.0.1:9"})
    tab.open(f"/accounts/{account.id}/settings").fill(
        {"Rate limit, in messages per minute": "0"}
    ).press("Save")
    tab.sees_error("Rate limit, in messages per minute", "Use 1 or more.")
    tab.fill({"Rate limit, in messages per minute": "12"}).press("Save").sees("Settings saved.")
    assert account.read()["sends_per_minute"] == 12
    assert account.read()["config"] == {"proxy": "http://***@127.0.0.1:9"}
    tab.fill({"Proxy": ""}).press("Save").page.wait_for_load_state()
    tab.open(f"/accounts/{account.id}/settings")
    assert account.read()["config"] == {"proxy": None}


@pytest.mark.slow
def test_a_default_country_lets_the_inbox_find_a_national_number(tab, account):
    label = "Default country"
    tab.open(f"/accounts/{account.id}/settings").fill({label: "Brazil"}).press("Save")
    tab.sees_error(label, "Give the country's two-letter code, such as BR, IN or US.")
    tab.fill({label: "br"}).press("Save").sees("Settings saved.")
    tab.open(f"/inbox/{account.id}?q=(11) 98765-4321")
    assert tab.page.locator("a[href*='5511987654321']").count() == 1
