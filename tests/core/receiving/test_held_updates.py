"""Updates that overtake their message, or the answer to a send, on the running server."""

from gateway.core.messages.queries import list_messages
from gateway.core.receiving.intake import take_in
from gateway.db.pages import PageRequest
from gateway.model.caller import SYSTEM
from gateway.model.content import Content
from gateway.model.updates import IdentityLearnt, MessageSeen, Party
from tests.support import meta_payloads as meta
from tests.support.holding import held
from tests.support.meta_accounts import MetaAccount
from tests.support.metrics import Scrape
from tests.support.storage import write_beside
from tests.support.waiting import wait_for

OTHER = "15550100002"


def bodies(account, *names):
    feed = account.api.get("/v1/events", account_id=account.id, events=",".join(names))["data"]
    return [event["data"]["body"] for event in feed]


def owner_types(cloud, text):
    echo = meta.message("text", {"body": text}, cloud.remote.phone_number, to=meta.CUSTOMER)
    cloud.hear("smb_message_echoes", message_echoes=[echo])


def customer_types(cloud, text, sender=meta.CUSTOMER):
    cloud.hear(messages=[meta.message("text", {"body": text}, sender)])


def test_an_image_whose_edit_came_first_is_received_once(cloud):
    image = meta.message("image", {"id": "1", "caption": "Frist"})
    changed = {"type": "image", "image": {"id": "1", "caption": "First"}}
    edit = meta.message("edit", {"original_message_id": image["id"], "message": changed})
    for item in (edit, image, edit, image):
        cloud.hear(messages=[item])
    assert bodies(cloud, "message.received") == ["First"]
    (stored,) = cloud.messages(q="first")
    assert (stored["type"], bool(stored["media"]["url"])) == ("image", True)


def test_a_send_to_another_chat_holds_nothing_back(cloud):
    with held(cloud.remote, "on_post_messages"):
        cloud.send(to=OTHER)
        cloud.wait_sent()
        owner_types(cloud, "Shall I cancel?")
        customer_types(cloud, "Yes")
        assert bodies(cloud, "message.sent", "message.received") == ["Shall I cancel?", "Yes"]


def test_nothing_overtakes_an_echo_that_waits_for_a_send_to_its_chat(cloud):
    with held(cloud.remote, "on_post_messages"):
        sent = cloud.send("One moment")
        cloud.wait_sent()
        owner_types(cloud, "Shall I cancel?")
        customer_types(cloud, "Yes")
        customer_types(cloud, "Elsewhere", OTHER)
    cloud.wait_message(sent, "sent")
    wait_for(lambda: "Yes" in bodies(cloud, "message.received"), "the release")
    told = bodies(cloud, "message.sent", "message.received")
    assert told == ["Elsewhere", "One moment", "Shall I cancel?", "Yes"]
    assert not Scrape(cloud.api).by("kind", "jobs_overdue_total").get("release_updates")


def test_an_echo_that_overtakes_the_answer_to_its_send_is_no_new_message(gateway, graph):
    instagram = MetaAccount(gateway, graph.add_instagram()).connected()
    remote = instagram.remote
    with held(remote, "on_post_messages"):
        sent = instagram.send("Hi", to=f"{meta.FOLLOWER}@instagram")
        mid = instagram.wait_sent()[0]["id"]
        echo = meta.direct(remote, echo=True, message={"mid": mid, "text": "Hi", "is_echo": True})
        instagram.notify(meta.about_instagram(remote, echo, meta.direct(remote, read={"mid": mid})))
    instagram.wait_message(sent, "read")
    assert len(instagram.messages()) == 1


def test_a_long_chat_is_whole_while_it_moves_to_its_new_id(gateway, account):
    hidden, number = Party("100000000000001@lid"), "15550100001@s.whatsapp.net"
    about = {"chat": hidden, "sender": hidden, "content": Content(type="text"), "history": True}
    past = [MessageSeen(wa_message_id=str(n), sent_at=n + 1, **about) for n in range(450)]

    def chat_ids(tx):
        found, cursor = [], None
        while True:
            page = list_messages(tx, SYSTEM, account.id, PageRequest(200, cursor), number)
            found += [(each.chat_id, each.from_id) for each in page.data]
            if not (cursor := page.next_cursor):
                return found

    def learn(tx):
        take_in(tx, account.id, [*past, IdentityLearnt(alias=hidden.id, id=number)])
        return chat_ids(tx)

    (at_once,) = write_beside(gateway, learn)
    assert at_once == [(number, number)] * 200 + [(hidden.id, hidden.id)] * 250
    wait_for(lambda: write_beside(gateway, chat_ids) == [[(number, number)] * 450], "the move")
