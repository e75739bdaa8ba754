"""The AI on a linked number, on the Cloud API and on Instagram."""

import time

import pytest

from tests.support import meta_payloads as meta
from tests.support.fake_model import Ai
from tests.support.fakewa.stanzas import Message
from tests.support.graph_objects import GraphError, HangUp
from tests.support.meta_accounts import MetaAccount
from tests.support.waiting import wait_for


def stored(account, wa_message_id):
    path = f"{account.path}/messages/{wa_message_id}"
    wait_for(lambda: account.api.request("GET", path).is_success, wa_message_id)


def ago(seconds):
    return int(time.time()) - seconds


def test_a_linked_number_types_answers_and_yields_to_its_owner(linked, whatsapp, model):
    ai, customer = Ai(linked, model, handover_keywords=["human"]), whatsapp.phone()
    customer.send(linked.phone, "Hello")
    answer = customer.receive()
    assert answer.text == "Re: Hello"
    tags = [stanza.tag for stanza in linked.phone.device.sent]
    assert tags.index("chatstate") < tags.index("message")

    ai.wait("sent")
    linked.phone.type_to(customer, answer.text, id=answer.id)
    thumb = Message(reactionMessage={"key": {"id": answer.id}, "text": "👍"})
    stored(linked, linked.phone.type_to(customer, thumb))
    stored(linked, linked.phone.type_to(customer, "Two days ago", t=ago(2 * 86_400)))
    assert ai.pause_of(customer.number) is None

    model.hold()
    customer.send(linked.phone, "Is rye left?")
    model.wait(2)
    stored(linked, linked.phone.type_to(customer, "Yes, two loaves"))
    model.release()
    stored(linked, customer.send(linked.phone, "Thanks"))
    assert ai.pause_of(customer.number)["reason"] == "answered"
    assert [reply["status"] for reply in ai.replies()] == ["sent", "skipped"]

    ai.resume(customer.number)
    stored(linked, customer.send(linked.phone, "human"))
    assert len(linked.api.get("/v1/ai/escalations")["data"]) == 1
    stored(linked, linked.phone.type_to(customer, "Here I am"))
    assert linked.api.get("/v1/ai/escalations")["data"] == []
    assert ai.said() == ["Re: Hello"]


@pytest.mark.slow
def test_a_reply_to_a_status_post_comes_with_the_post(linked, whatsapp, model):
    Ai(linked, model)
    post = "Fresh today. " * 30 + "Rye loaves"
    quote = {"stanzaId": "POST1", "remoteJid": "status@broadcast", "participant": linked.phone.jid}
    reply = {"text": "How much?", "contextInfo": quote | {"quotedMessage": {"conversation": post}}}
    whatsapp.phone().send(linked.phone, Message(extendedTextMessage=reply))
    assert model.wait()[0].json["messages"][-1]["content"] == f"[in reply to: {post}] How much?"


def test_what_asks_for_nothing_gets_no_answer(linked, whatsapp, model):
    ai, customer = Ai(linked, model), whatsapp.phone()
    status = {"from": "status@broadcast", "participant": customer.lid}
    customer.send(linked.phone, "My holiday", **status)
    backlog = customer.send(linked.phone, "Anyone there?", t=ago(600))
    customer.send(linked.phone, Message(reactionMessage={"key": {"id": backlog}, "text": "👍"}))
    key = {"remoteJid": customer.jid, "fromMe": False, "id": "HISTORY1"}
    old = {"key": key, "message": {"conversation": "Just now"}, "messageTimestamp": ago(1)}
    linked.phone.sync_history(conversations=[{"id": customer.jid, "messages": [{"message": old}]}])
    stored(linked, "HISTORY1")
    stored(linked, linked.phone.type_to(whatsapp.phone(), "My own message"))
    assert ai.replies() == []


def test_a_group_is_answered_when_it_mentions_or_quotes_the_account(linked, whatsapp, model):
    ai, member = Ai(linked, model), whatsapp.phone(name="Member")
    group = whatsapp.group("Street", member, linked.phone)

    def say(text, **context):
        message = Message(extendedTextMessage={"text": text, "contextInfo": context})
        stored(linked, wa_message_id := member.send(group, message))
        return wa_message_id

    say("Before groups are on", mentionedJid=[linked.phone.lid])
    ai.change(groups=True, history_messages=0)
    say("Small talk")
    assert ai.replies() == []

    question = say("Any rye?", mentionedJid=[linked.phone.lid])
    answer = member.receive()
    assert answer.text == "Re: Member: Any rye?"
    assert answer.message.extendedTextMessage.contextInfo.stanzaId == question
    ai.wait("sent")
    say("How much?", stanzaId=answer.id)
    assert member.receive().text.endswith("Any rye?] How much?")


def test_a_reply_a_pause_and_a_block_follow_a_number_that_is_learnt(linked, whatsapp, model):
    asking, paused, blocked = (whatsapp.phone(hides_number=True) for _ in range(3))
    ai = Ai(linked, model, block=[blocked.lid], handover_keywords=["human"])
    model.hold()
    for phone, text in ((asking, "One"), (paused, "human"), (blocked, "Spam")):
        phone.send(linked.phone, text)
        phone.hides_number = False
        stored(linked, phone.send(linked.phone, "Two"))
    model.release()
    assert asking.receive().text == "Re: One\nTwo"
    assert [reply["chat_id"] for reply in ai.replies()] == [asking.jid]
    assert ai.pause_of(paused.number)["reason"] == "keyword"


def test_the_cloud_api_types_answers_and_reports_a_refusal(gateway, graph, model, receiver):
    account = MetaAccount(gateway, graph.add_number()).connected()
    account.webhook(receiver.url, ["ai.*"])
    ai = Ai(account, model)
    ai.ask()
    assert account.remote.sent[-1]["text"]["body"] == "Re: Hello"
    ours = [request for request in graph.requests if account.remote.id in request.path]
    assert b"typing_indicator" in ours[-2].body

    model.hold()
    account.receive("Again")
    model.wait(2)
    account.remote.fail_next(GraphError(131047))
    model.release()
    assert receiver.wait_event("ai.reply.failed")["data"]["stage"] == "send"


def test_a_send_of_unknown_fate_is_not_repeated_and_its_echo_pauses_nothing(gateway, graph, model):
    account = MetaAccount(gateway, graph.add_number()).connected()
    ai = Ai(account, model)
    model.hold()
    account.receive()
    model.wait()
    account.remote.fail_next(HangUp())
    model.release()
    (message_id,) = ai.wait("unknown")["message_ids"]

    echo = meta.message(
        "text", {"body": "Re: Hello"}, account.remote.phone_number, to=meta.CUSTOMER
    )
    account.hear("smb_message_echoes", message_echoes=[echo])
    stored(account, echo["id"])
    assert ai.pause_of() is None
    late = meta.status("wamid.late", "delivered", biz_opaque_callback_data=message_id)
    account.hear(statuses=[late])
    assert [reply["status"] for reply in ai.replies()] == ["sent"]


def test_a_pause_ends_by_itself(gateway, graph, model, receiver):
    account = MetaAccount(gateway, graph.add_number()).connected()
    account.webhook(receiver.url, ["chat.updated"])
    ai = Ai(account, model, pause_minutes=1)
    own = {"sender": account.remote.phone_number, "to": meta.CUSTOMER, "timestamp": str(ago(56))}
    account.hear("smb_message_echoes", message_echoes=[meta.message(**own)])
    assert receiver.wait()[0].json["data"]["ai_pause"]["reason"] == "answered"
    receiver.wait_event("chat.updated", ai_pause=None)
    ai.ask()


def test_the_model_is_told_of_what_it_cannot_read(gateway, graph, model):
    account = MetaAccount(gateway, graph.add_number()).connected()
    ai = Ai(account, model)
    file = {"id": graph.add_media(account.remote, b"bytes", "audio/ogg").id}
    account.hear(messages=[meta.message("sticker", file)])
    assert ai.replies() == []
    kinds = {"audio": file | {"voice": True}, "location": {"latitude": 1.5, "longitude": 0}}
    account.hear(messages=[meta.message(*kind) for kind in kinds.items()])
    ai.wait("sent")
    assert model.prompts()[0][0][1].splitlines()[1:] == [
        "[voice note, which you cannot open]",
        "[location] https://maps.google.com/?q=1.500000,0.000000",
    ]


def test_instagram_gets_plain_text_within_its_byte_limit(gateway, graph, model):
    account = MetaAccount(gateway, graph.add_instagram()).connected()
    model.script = ["**Хлеб** " + "свежий " * 100]
    Ai(account, model).ask()
    texts = [sent["message"]["text"] for sent in account.remote.sent if "message" in sent]
    assert len(texts) == 2
    assert " ".join(texts).split() == ["Хлеб"] + ["свежий"] * 100
