import pytest

from gateway.chatwoot.parts import parts_of
from gateway.chatwoot.webhook import AgentMessage
from gateway.connectors.providers import PROVIDERS
from tests.chatwoot.test_to_whatsapp import reason_of, sent
from tests.support import meta_payloads as meta
from tests.support.fake_whisper import WORDS, FakeWhisper, speak
from tests.support.gateway import CONTACT
from tests.support.meta_accounts import MetaAccount
from tests.support.waiting import wait_for

CHAT, GROUP = f"{CONTACT}@s.whatsapp.net", "120363000000000001@g.us"


def parts(provider="cloud", chat_id=CHAT, content="Pick", **fields):
    message = AgentMessage(id=1, conversation_id=1, content=content, **fields)
    return parts_of(message, PROVIDERS[provider], chat_id)


def options(*titles):
    return [{"title": title, "value": title.lower()} for title in titles]


@pytest.mark.parametrize(
    ("provider", "chat_id", "titles", "kind"),
    [
        ("cloud", CHAT, "ABC", "buttons"),
        ("cloud", CHAT, "ABCD", "list"),
        ("cloud", CHAT, ["A" * 21], "list"),
        ("cloud", CHAT, ["A" * 25], None),
        ("cloud", CHAT, "ABCDEFGHIJK", None),
        ("cloud", GROUP, "AB", None),
        ("linked", CHAT, "AB", None),
    ],
)
def test_choices_take_the_best_form_that_fits(provider, chat_id, titles, kind):
    (part,) = parts(provider, chat_id, items=options(*titles))
    assert (part.interactive and part.interactive.type) == kind
    lines = "\n".join(f"{number}. {title}" for number, title in enumerate(titles, 1))
    assert part.body == ("Pick" if kind else f"Pick\n\n{lines}")


def test_cards_and_articles_become_text():
    actions = [{"text": "See", "uri": "https://a.test"}, {"text": "Buy", "payload": "buy"}]
    items = [{"title": "Rye", "actions": actions}, {"title": "Help", "link": "https://b.test"}]
    (part,) = parts("linked", items=items)
    assert part.body == "Pick\n\nRye\nSee: https://a.test\n\nHelp\nhttps://b.test\n\n1. Buy"


def test_choices_and_mentions_reach_whatsapp(account, chatwoot, settle):
    chatwoot.link(account, groups=True)
    account.receive("Hi", chat_id=GROUP)
    settle()
    chatwoot.write("@15550100002, @+15550100003, not a@15550100004.test or @5")
    chatwoot.write("Pick", content_attributes={"items": options("Rye")})
    settle()
    text, offer = sent(account)
    assert text["body"].startswith("@15550100002, @15550100003,")
    assert text["mentions"] == [f"1555010000{n}@s.whatsapp.net" for n in (2, 3)]
    assert offer["interactive"]["buttons"][0]["id"] == "rye"
    assert parts(content="@15550100002")[0].mentions is None


@pytest.mark.parametrize(("is_locked", "places"), [(True, [1, 1, 1]), (False, [1, 2, 2])])
def test_after_a_resolved_conversation(account, chatwoot, settle, is_locked, places):
    chatwoot.inboxes[1]["lock_to_single_conversation"] = is_locked
    first = account.receive("One")
    settle()
    chatwoot.conversations[1]["status"] = "resolved"
    account.receive("Two", reply_to=first["message_id"]), account.receive("Three")
    settle()
    assert [each["conversation_id"] for each in chatwoot.messages.values()] == places
    assert chatwoot.texts()[1] == ("Two" if is_locked else "_In reply to:_ One\nTwo")


def test_names_stay_current_and_copies_are_a_bots(account, chatwoot, settle):
    def name_after(from_name):
        account.receive(from_name=from_name)
        settle()
        return chatwoot.contacts[1]["name"]

    account.send("Dear {{contact.name}}")
    (copy,) = chatwoot.wait_messages(1)
    assert (copy["sender"]["type"], copy["content"]) == ("agent_bot", r"Dear {\{contact.name}}")
    assert [name_after("Ann"), name_after("Ann Lee")] == ["Ann", "Ann Lee"]
    chatwoot.contacts[1]["name"] = "Ann (wholesale)"
    assert name_after("Annie") == "Ann (wholesale)"
    account.receive("From the phone", None, from_me=True, chat_id=CONTACT)
    assert chatwoot.wait_messages(5)[4]["sender"]["type"] == "user"


def test_a_transcript_is_a_private_note_that_goes_with_its_message(gateway, account, chatwoot):
    whisper = FakeWhisper()
    try:
        whisper.use_for(account)
        message_id = speak(account).rpartition("/")[2]
        audio, note = chatwoot.wait_messages(2)
    finally:
        whisper.close()
    assert (note["private"], note["content"]) == (True, f"_Transcript:_ {WORDS}")
    assert note["content_attributes"] == {"in_reply_to": audio["id"]}
    gateway.post(f"{account.path}/sandbox/deletions", {"message_id": message_id})
    wait_for(lambda: chatwoot.texts() == [chatwoot.deleted_text] * 2, "the deletions")


def test_an_agent_sends_a_template(gateway, graph, unlinked):
    def template(name, *components):
        usual = {"language": "en_US", "category": "UTILITY", "status": "APPROVED"}
        return usual | {"id": name, "name": name, "components": [*components]}

    def offered():
        shown = inbox["additional_attributes"].get("message_templates", ())
        return [each["name"] for each in shown]

    def choose(name):
        values = {"body": {"1": "Ann"}, "header": {"media_url": "https://a.test/a.png"}}
        chosen = {"name": name, "language": "en_US", "processed_params": values}
        return unlinked.write("Hi Ann", additional_attributes={"template_params": chosen})

    cloud = MetaAccount(gateway, graph.add_number()).connected()
    stored, body = cloud.remote.business.templates, {"type": "BODY", "text": "Hi {{1}}"}
    stored += [template("hello", {"type": "HEADER", "format": "IMAGE"}, body)]
    stored += [template("unfit", {"type": "HEADER", "format": "TEXT", "text": "{{1}}"}, body)]
    inbox = unlinked.add_inbox({"name": "Ours", "channel": {"type": "api"}})
    inbox["additional_attributes"] = {"agent_reply_time_window": 24}
    unlinked.link(cloud, inbox_id=1)
    assert wait_for(offered) == ["hello"]
    stored += [template("later", body)]
    told = {"message_template_id": 1, "message_template_name": "later", "event": "APPROVED"}
    told["message_template_language"] = "en_US"
    cloud.notify(meta.about_business(cloud.remote, "message_template_status_update", **told))
    wait_for(lambda: offered() == ["hello", "later"], "the new template")
    assert inbox["additional_attributes"]["agent_reply_time_window"] == 24

    cloud.receive()
    unlinked.wait_messages(1)
    assert "no such approved template" in reason_of(choose("hell"))
    choose("hello")
    assert cloud.wait_sent()[0]["template"]["components"] == [
        {
            "type": "header",
            "parameters": [{"type": "image", "image": {"link": "https://a.test/a.png"}}],
        },
        {"type": "body", "parameters": [{"type": "text", "text": "Ann"}]},
    ]
