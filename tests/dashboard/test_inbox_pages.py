import re
from contextlib import closing

import pytest
from playwright.sync_api import expect

from tests.dashboard.browser import NARROW
from tests.support.fake_model import KEY, Ai
from tests.support.fake_whisper import FakeWhisper, outcome, speak
from tests.support.gateway import CONTACT
from tests.support.media_files import encoded, picture, sound
from tests.support.waiting import wait_for

MARKUP = '<img src=x onerror="alert(1)"> {{ 7 * 7 }}'


def write(tab, label, text):
    tab.fill({label: text}).field(label).press("Enter")


def test_a_conversation_with_the_simulated_phone(tab, gateway, account):
    tab.follow("Inbox").sees("No chats yet")
    write(tab, "Message from the phone", "Hello there")
    tab.sees("Test customer", "#chat-head").sees("Hello there", "#messages")

    write(tab, "Reply", " ")
    tab.sees("Give the text to send.")
    write(tab, "Reply", "Welcome")
    tab.sees("Welcome", "#phone-messages")
    expect(tab.page.locator("#messages").get_by_role("img", name="Read")).to_be_visible()
    expect(tab.field("Reply")).to_have_value("")
    expect(tab.field("Reply")).to_be_focused()
    assert account.messages()[0]["origin"] == "dashboard"

    photo = {"name": "cake.webp", "mimeType": "image/webp", "buffer": picture("libwebp")}
    tab.field("Reply: attach a file").set_input_files(photo)
    tab.sees("cake.webp", "#reply").press("Reply: send")
    expect(tab.page.locator("#messages img")).to_have_js_property("naturalWidth", 320)
    expect(tab.page.locator("#reply-file")).to_be_empty()

    tab.fill({"Reply": "Half a thou"})
    buttons = {"type": "buttons", "buttons": [{"id": "yes", "title": "Yes, please"}]}
    account.send("Shall we?", type="interactive", interactive=buttons)
    tab.press("Yes, please")
    wait_for(lambda: account.messages()[0]["interactive"].get("id") == "yes", "the tap")
    expect(tab.field("Reply")).to_have_value("Half a thou")


def test_what_strangers_write_stays_text(tab, gateway, account):
    gateway.patch(account.path, {"name": MARKUP})
    first = account.receive(MARKUP, from_name=MARKUP)
    account.receive("שלום (1)!")
    account.receive(None, type="document", media=encoded(b"<p>", filename="\"'&lt;{{7}}.html"))
    account.receive(None, type="audio", media=encoded(sound(1)))
    account.receive(None, type="location", location={"latitude": 1, "longitude": 2, "name": MARKUP})
    account.receive(None, type="contacts", contacts=[{"name": MARKUP, "phones": ["15550100009"]}])
    account.receive(None, type="poll", poll={"question": "Which?", "options": [MARKUP, "Neither"]})
    account.receive(
        None, type="reaction", reaction={"emoji": "👍", "message_id": first["message_id"]}
    )
    gone = account.receive("Oops")
    gateway.post(f"{account.path}/sandbox/deletions", {"message_id": gone["message_id"]})

    tab.open(f"/inbox/{account.id}?chat={CONTACT}").sees(MARKUP, "#chat-head")
    tab.sees("👍", f"#{first['message_id']}").sees("This message was deleted.", "#messages")
    shown = tab.page.locator("#messages").inner_text()
    assert shown.count(MARKUP) == 4 and "&lt;{{7}}.html" in shown and "Oops" not in shown
    expect(tab.page.locator("#messages .text:dir(rtl)")).to_have_text("שלום (1)!")
    expect(tab.page.locator("#messages audio")).not_to_have_js_property("readyState", 0)
    expect(tab.page.locator("main img")).to_have_count(0)
    tab.open(f"/accounts/{account.id}/settings").press("Delete the account").sees(MARKUP, "dialog")


@pytest.mark.slow
def test_search_on_a_phone(gateway, new_tab, account):
    account.receive("The blue invoice is wrong", from_name="Accounting")
    for number in range(51):
        account.receive(f"Filler {number}")
    tab = new_tab(gateway.url, viewport=NARROW).log_in().press("Menu").follow("Inbox")
    write(tab, "Search chats and messages", "invoice")
    tab.page.get_by_role("link", name="blue invoice").click()
    tab.sees("blue invoice", ".bubble.found").follow("Jump to the latest")
    expect(tab.page.locator("#messages").get_by_text("Filler 50")).to_be_in_viewport()
    tab.follow("Earlier messages").sees("blue invoice", "#messages").follow("Back to the chats")

    write(tab, "Search chats and messages", "+1 (555) 010-0777")
    tab.follow("Write to +15550100777").sees("No messages yet")
    write(tab, "Reply", "Your order is ready")
    tab.sees("Your order is ready", "#messages").press("Simulated phone")
    tab.sees("Your order is ready", "#phone-messages")


@pytest.mark.slow
def test_transcription_is_set_up_from_a_preset_and_shown(tab, account):
    tab.open(f"/accounts/{account.id}").follow("Transcription").sees("Minutes per day")
    tab.tick("Transcribe voice notes and audio").field("Preset").select_option("Groq")
    assert tab.field("Endpoint").input_value() == "https://api.groq.com/openai/v1"
    with closing(FakeWhisper()) as whisper:
        whisper.script = ["Any <b>rye</b>?"]
        tab.fill({"Endpoint": whisper.base_url, "Model name": "whisper-1"})
        tab.press("Save").sees("Settings saved.")
        chat_id = outcome(account, speak(account))["chat_id"]
    tab.open(f"/inbox/{account.id}?chat={chat_id}").sees("Any <b>rye</b>?")


@pytest.mark.slow
def test_ai_is_tried_and_then_switched_on(tab, gateway, account, model):
    tab.follow("AI replies").follow("Test sandbox").tick("Answer this account's messages with AI")
    tab.press("Save").sees_error("Endpoint", re.compile("Give the endpoint"))
    tab.fill({"Endpoint": model.base_url, "Model name": "tiny", "API key": KEY})
    tab.fill({"System prompt": "You sell bread.", "A customer writes": "Any rye?"})
    model.script.append((401, {"error": {"message": "Bad key"}}))
    tab.press("Ask the model").sees("Bad key", "#trial")
    tab.press("Ask the model").sees("Re: Any rye?", "#trial")
    assert "You sell bread." in model.requests[-1].json["messages"][0]["content"]
    assert not gateway.get(f"{account.path}/ai")["enabled"]

    tab.unfold("Whom it answers").fill(
        {"From": "09:00", "Until": "17:30", "Never these people": "x"}
    )
    tab.press("Save").sees_error("Never these people", re.compile("Give a phone number"))
    tab.fill({"Never these people": "+1 555 010 0009"}).press("Save").sees("Settings saved.")
    saved = gateway.get(f"{account.path}/ai")
    weekdays = {"start": "09:00", "end": "17:30", "days": ["mon", "tue", "wed", "thu", "fri"]}
    assert saved["enabled"] and saved["has_api_key"] and saved["active_hours"] == [weekdays]
    assert saved["block"] == ["15550100009@s.whatsapp.net"]
    assert KEY not in tab.page.content()

    with tab.page.expect_navigation():
        tab.press("Save")
    assert gateway.get(f"{account.path}/ai") == saved


@pytest.mark.slow
def test_drafts_and_hand_overs_reach_a_person(tab, account, model):
    ai = Ai(account, model, mode="draft", handover_keywords=["human"])
    ai.ask("Any rye?", status="draft")
    tab.open("/").follow("Test sandbox has 1 draft to approve")
    tab.page.get_by_role("link", name="Any rye?").click()
    expect(tab.field("The AI's draft")).to_have_value("Re: Any rye?")
    tab.fill({"The AI's draft": "Fresh at nine."}).press("Approve and send")
    tab.sees("Fresh at nine.", "#phone-messages")
    assert ai.said() == ["Fresh at nine."]

    ai.ask("And spelt?", status="draft")
    tab.confirm("Discard").sees("Draft discarded.")
    ai.wait("discarded")

    tab.press("Pause AI").sees("The AI is paused in this chat.").press("Resume AI").sees("Pause AI")
    assert ai.pause_of() is None
    account.receive("A human, please")
    tab.sees("The customer asked for a person.")
    tab.follow("Overview").follow("Test sandbox has 1 chat waiting for a person")
    tab.sees("A human, please", "#chats")


def test_a_browser_saves_a_strangers_page_and_does_not_run_it(tab, account):
    page = b'<svg xmlns="http://www.w3.org/2000/svg"><script>localStorage.ran = 1</script></svg>'
    for name in ("page.html", "picture.svg"):
        message = account.receive(None, type="document", media=encoded(page, filename=name))
        with tab.page.expect_download() as saving:
            tab.page.evaluate("url => { location.href = url }", message["media"]["url"])
        assert saving.value.suggested_filename == name
    assert tab.page.evaluate("localStorage.ran") is None
