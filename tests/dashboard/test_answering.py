"""A day in the inbox. Each flow runs at both widths, one in each theme."""

import time

import pytest
from playwright.sync_api import expect

from tests.dashboard.browser import NARROW, WIDE
from tests.support import meta_payloads as meta
from tests.support.gateway import ADMIN, CONTACT
from tests.support.media_files import picture
from tests.support.meta_accounts import MetaAccount
from tests.support.waiting import wait_for

OTHER = "15550100002"
# The machine has neither a microphone nor a desktop.
_DEVICES = """
navigator.mediaDevices.getUserMedia = async () => {
  const audio = new AudioContext(), out = audio.createMediaStreamDestination();
  const tone = audio.createOscillator();
  tone.connect(out);
  tone.start();
  return out.stream;
};
window.notified = [];
window.Notification = class {
  static permission = "granted";
  static requestPermission = async () => "granted";
  constructor(title, { body }) { notified.push(`${title}: ${body}`); }
};
"""
_HOLD_ONE_ANSWER = """(path) => {
  const real = window.fetch;
  const released = new Promise((resolve) => (window.releaseAnswer = resolve));
  window.fetch = async (url, options) => {
    const answer = await real(url, options);
    if (String(url).includes(path)) await released;
    return answer;
  };
}"""
_LOSE_ONE_ANSWER = """(path) => {
  const real = window.fetch;
  window.fetch = async (address, options) => {
    const answer = await real(address, options);
    if (options?.method !== "POST" || !address.includes(`/${path}?`)) return answer;
    window.fetch = real;
    throw new TypeError("Failed to fetch");
  };
}"""
_GIVE_FILE = """(field, [how, bytes]) => {
  const files = new DataTransfer(), usual = { bubbles: true, cancelable: true };
  files.items.add(new File([new Uint8Array(bytes)], `${how}.png`, { type: "image/png" }));
  field.dispatchEvent(how === "paste"
    ? new ClipboardEvent(how, { ...usual, clipboardData: files })
    : new DragEvent(how, { ...usual, dataTransfer: files }));
}"""


@pytest.fixture(
    params=[
        pytest.param((WIDE, "dark"), id="desktop"),
        pytest.param((NARROW, "light"), id="phone", marks=pytest.mark.slow),
    ]
)
def tab(request, gateway, new_tab):
    tab = new_tab(gateway.url, timezone_id="UTC").restyle(*request.param)
    tab.context.add_init_script(_DEVICES)
    return tab


def send(tab, text):
    tab.fill({"Reply": text}).field("Reply").press("Enter")


def choose(tab, message, action):
    tab.page.locator(f"#{message['message_id']}").get_by_label("Message actions").click()
    tab.press(action)


def press_again_after_a_lost_answer(tab, button, path):
    tab.page.evaluate(_LOSE_ONE_ANSWER, path)
    tab.press(button).sees("may not have gone through", "#toast").press(button)
    expect(tab.page.locator("#toast")).to_be_empty()


def newest(account, **wanted):
    def found():
        message = account.messages()[0]
        return wanted.items() <= message.items() and message

    return wait_for(found, str(wanted))


def unread(account, number=CONTACT):
    return account.api.get(f"{account.path}/chats/{number}")["unread_count"]


@pytest.mark.slow
def test_unread_chats_of_all_accounts(tab, gateway, account):
    second = gateway.account(name="Wholesale")
    account.receive("Read already", from_name="José García")
    gateway.post(f"{account.path}/chats/{CONTACT}/read")
    first = account.receive("Any rye?", from_name="José García")
    account.receive("And spelt?", from_name="José García")
    second.receive("Thanks", OTHER, from_name="Corner Café")
    gateway.post(f"{second.path}/chats/{OTHER}/read")

    tab.log_in(path="/inbox").sees("Corner Café", "#chats").sees("2 unread", "#chats")
    expect(tab.page).to_have_title("(1) Inbox · WhatsApp Gateway")
    tab.press("Notifications").tick("Play a sound").tick("Show a desktop notification")
    assert tab.faults() == []
    second.receive("One more thing", OTHER)
    tab.page.wait_for_function("() => notified.includes('Corner Café: One more thing')")
    expect(tab.page.locator("#unread")).to_have_text("2")

    tab.fill({"Search chats and messages": "jose"}).page.keyboard.press("Enter")
    expect(tab.page.locator("#chats .chat")).to_have_count(1)
    tab.page.get_by_role("link", name="José García").click()
    wait_for(lambda: unread(account) == 0, "the chat to be read")
    expect(tab.page).to_have_title("(1) Inbox · WhatsApp Gateway")
    expect(tab.page.locator("#first-unread + .bubble")).to_have_id(first["message_id"])
    tab.open("/inbox?show=unread")
    expect(tab.page.locator("#chats .chat strong")).to_have_text(["Corner Café"])


def test_what_can_be_done_with_a_message(tab, account):
    account.receive("Hello", OTHER, from_name="Kitchen")
    question = account.receive("Is it *vegan*?")
    tab.log_in(path=f"/inbox/{account.id}?at={question['message_id']}")
    tab.sees("vegan", ".found .text strong")
    log = tab.page.get_by_label("Deliveries of this message")
    expect(log).to_have_attribute("href", f"/deliveries?message_id={question['message_id']}")

    choose(tab, question, "Reply")
    tab.fill({"Reply": "It iz"}).page.reload()
    tab.sees("Is it vegan?", "#reply-about").field("Reply").press("Enter")
    answer = newest(account, body="It iz", reply_to=question["message_id"], status="read")
    tab.sees("Is it vegan?", ".ours .quote").sees(ADMIN["email"], "#messages .ours .meta")
    expect(tab.page.locator("#reply-about")).to_be_hidden()

    expect(tab.page.locator("#messages .ours[data-can~=edit]")).to_be_visible()
    choose(tab.fill({"Reply": "Half a thou"}), answer, "Edit")
    expect(tab.field("Reply")).to_have_value("It iz")
    send(tab, "It is")
    newest(account, body="It is", message_id=answer["message_id"])
    expect(tab.field("Reply")).to_have_value("Half a thou")

    tab.page.evaluate(_HOLD_ONE_ANSWER, "/react")
    choose(tab, question, "👍")
    tab.sees("👍", "#messages .reactions")
    choose(tab, question, "Remove the reaction")
    tab.page.evaluate("releaseAnswer()")
    newest(account, type="reaction", body="")

    tab.page.locator(f"#{answer['message_id']}").get_by_label("Message actions").click()
    assert tab.faults() == []
    tab.confirm("Delete").sees("This message was deleted.", "#messages")

    choose(tab, question, "Forward")
    tab.page.get_by_role("button", name="Kitchen").click()
    tab.sees("Kitchen", "#chat-head").sees("Forwarded", "#messages")
    expect(tab.field("Reply")).to_have_value("")
    newest(account, to=OTHER, body="Is it *vegan*?")


def test_a_draft_follows_a_chat_whose_id_changes(gateway, account, new_tab):
    account.receive("Hello", "98765@lid")
    tab = new_tab(gateway.url).log_in(path=f"/inbox/{account.id}?chat=98765@lid")
    wait_for(lambda: unread(account, "98765@lid") == 0, "the page's script")
    tab.fill({"Reply": "Half a thou"})
    account.receive("It is *me*", hidden_id="98765@lid")
    tab.open(f"/inbox/{account.id}?chat={CONTACT}").sees("It is me", "#chats")
    expect(tab.field("Reply")).to_have_value("Half a thou")


@pytest.mark.slow
def test_files_voice_notes_and_votes(tab, account):
    poll = account.send(None, type="poll", poll={"question": "Which?", "options": ["Rye", "Oat"]})
    account.wait_message(poll, "read")
    for option in ("Oat", "Rye"):
        account.receive(None, type="poll", poll={"selected": [option]}, reply_to=poll["message_id"])
    tab.log_in(path=f"/inbox/{account.id}?chat={CONTACT}")
    expect(tab.page.locator("#messages .poll")).to_have_text(["Rye1 vote", "Oat0 votes"])
    wait_for(lambda: unread(account) == 0, "the page's script")

    for how in ("drop", "paste"):
        tab.field("Reply").evaluate(_GIVE_FILE, [how, list(picture())])
        tab.sees(f"{how}.png", "#reply-file")
    expect(tab.field("The picture to send")).to_be_visible()
    assert tab.faults() == []
    press_again_after_a_lost_answer(tab.fill({"Reply": "Like this"}), "Reply: send", "send")
    assert [each["body"] for each in account.messages() if each["type"] == "image"] == ["Like this"]
    expect(tab.page.locator("#reply-preview")).to_be_hidden()

    tab.press("Record a voice note").sees("Recording 0:01").press("Record a voice note")
    tab.press("Listen").press("Reply: send")
    assert newest(account, type="audio", voice=True)["media"]["mime_type"].startswith("audio/ogg")


def test_templates_once_the_window_has_closed(tab, gateway, graph):
    cloud = MetaAccount(gateway, graph.add_number()).connected()
    body = {"type": "BODY", "text": "Hello {{name}}, your order is <ready>."}
    template = {"language": "en", "category": "UTILITY", "components": [body]}
    cloud.remote.business.templates += [
        template | {"id": "1", "name": "ready", "status": "APPROVED"},
        template | {"id": "2", "name": "waiting", "status": "PENDING"},
    ]
    cloud.hear(messages=[meta.message(timestamp=str(int(time.time()) - 25 * 3600))])
    tab.log_in(path=f"/inbox/{cloud.id}?chat={meta.CUSTOMER}").sees("window is closed")
    expect(tab.field("Template").locator("option")).to_have_count(2)
    tab.field("Template").select_option("ready (en)")
    tab.fill({"Body {{name}}": "Ana"}).sees("Hello Ana, your order is <ready>.", "#templates")
    assert tab.faults() == []
    press_again_after_a_lost_answer(tab, "Send the template", "templates")
    tab.sees("Hello Ana, your order is <ready>.", "#messages")
    assert [each["type"] for each in cloud.messages()] == ["template", "text"]
    parameter = {"type": "text", "text": "Ana", "parameter_name": "name"}
    sent = cloud.wait_sent()[0]["template"]
    assert sent["components"] == [{"type": "body", "parameters": [parameter]}]

    wa_message_id = newest(cloud, status="sent")["wa_message_id"]
    errors = [{"code": 131026, "title": "Message undeliverable"}]
    cloud.hear(statuses=[meta.status(wa_message_id, "failed", errors=errors)])
    tab.press("Send again")
    assert cloud.wait_sent(2)[1]["template"] == sent
    expect(tab.page.get_by_role("button", name="Send again")).to_be_hidden()

    cloud.receive("Coming")
    tab.sees("window closes in 23 h 59 min")
    expect(tab.page.locator("#templates")).to_be_hidden()
