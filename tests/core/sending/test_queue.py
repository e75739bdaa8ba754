import itertools
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

from tests.support import meta_payloads as meta
from tests.support.gateway import CONTACT
from tests.support.graph_objects import GraphError, HangUp
from tests.support.holding import held
from tests.support.meta_accounts import MetaAccount
from tests.support.waiting import wait_for

OTHER = "15550100002"


def texts(sent):
    return [each["text"]["body"] for each in sent]


def events_of(account, message):
    feed = account.api.get("/v1/events", account_id=account.id, limit=200)["data"]
    return [e["event"] for e in feed if e["data"].get("message_id") == message["message_id"]]


def test_each_chat_keeps_its_order_while_the_account_is_offline(gateway, cloud):
    gateway.post(f"{cloud.path}/disconnect")
    numbers = [f"155501001{n:02d}" for n in range(5)]
    for turn, number in itertools.product(range(10), numbers):
        assert cloud.send(str(turn), number)["status"] == "queued"
    assert cloud.remote.sent == []

    gateway.post(f"{cloud.path}/connect")

    sent = cloud.wait_sent(50)
    for number in numbers:
        assert texts(each for each in sent if each["to"] == f"+{number}") == list("0123456789")


def test_a_retry_holds_back_its_own_chat_alone(cloud):
    cloud.remote.fail_next(GraphError(130429, headers={"Retry-After": "1"}))
    cloud.send("first")
    wait_for(lambda: any(r.path.endswith("/messages") for r in cloud.remote.requests))
    cloud.send("second")
    cloud.send("elsewhere", OTHER)
    assert texts(cloud.wait_sent(3)) == ["elsewhere", "first", "second"]


def test_a_refused_or_doubtful_send_lets_the_next_go_and_is_not_repeated(cloud):
    cloud.remote.fail_next(GraphError(131047), HangUp())
    refused, doubtful, fine = (cloud.send(body) for body in ("refused", "doubtful", "fine"))
    cloud.wait_message(fine, "sent")
    assert cloud.wait_message(refused, "failed")["error"]["code"] == 131047
    cloud.wait_message(doubtful, "unknown")
    assert texts(cloud.remote.sent) == ["doubtful", "fine"]
    assert events_of(cloud, refused) == ["message.failed"]
    assert events_of(cloud, doubtful) == ["message.unknown"]


def test_the_pace_spaces_sends_over_all_chats(gateway):
    account = gateway.account(sends_per_minute=300)
    queued = [account.send(to=f"1555010020{n}") for n in range(4)]
    times = [datetime.fromisoformat(account.wait_message(m, "read")["sent_at"]) for m in queued]
    assert all((b - a).total_seconds() >= 0.2 - 0.05 for a, b in itertools.pairwise(times))


def test_what_waits_too_long_fails_with_what_depends_on_it(gateway, account):
    gateway.post(f"{account.path}/disconnect")
    brief = account.send(expires_in_seconds=1)
    thumb = {"emoji": "👍", "message_id": brief["message_id"]}
    reaction, lasting = account.send(None, type="reaction", reaction=thumb), account.send()
    assert account.wait_message(brief, "failed")["error"]["code"] == "expired"
    assert events_of(account, brief) == ["message.failed"]

    gateway.post(f"{account.path}/connect")
    account.wait_message(lasting, "read")
    assert account.wait_message(reaction, "failed")["error"]["code"] == "target_not_sent"


def test_a_send_cut_off_by_kill_9_is_unknown_until_a_receipt_tells(new_gateway, graph):
    gateway = new_gateway(GATEWAY_GRAPH_URL=graph.url).start()
    cloud, key = MetaAccount(gateway, graph.add_number()).connected(), {"Idempotency-Key": "k"}
    request = f"{cloud.path}/messages", {"to": CONTACT, "body": "cut off"}
    with held(cloud.remote, "on_post_messages"):
        cut_off, behind = gateway.post(*request, headers=key), cloud.send("behind")
        (sent,) = cloud.wait_sent()
        gateway.kill()
    gateway.start()

    assert gateway.post(*request, headers=key) == cut_off
    cloud.wait_message(behind, "sent")
    assert cloud.wait_message(cut_off, "unknown")["error"]["code"] == "interrupted"
    assert events_of(cloud, cut_off) == ["message.unknown"]
    assert texts(cloud.remote.sent) == ["cut off", "behind"]

    ours = {"biz_opaque_callback_data": cut_off["message_id"]}
    cloud.hear(statuses=[meta.status(sent["id"], "delivered", **ours)])
    settled = cloud.wait_message(cut_off, "delivered")
    assert (settled["wa_message_id"], settled["error"]) == (sent["id"], None)


def test_a_clean_stop_keeps_queued_what_has_not_left(new_gateway, graph):
    gateway = new_gateway(GATEWAY_GRAPH_URL=graph.url).start()
    cloud = MetaAccount(gateway, graph.add_number()).connected()
    file = {"base64": "aGVsbG8=", "filename": "a.txt"}
    with held(cloud.remote, "on_post_media"), held(cloud.remote, "on_post_messages"):
        uploading, left = cloud.send(None, OTHER, type="document", media=file), cloud.send("left")
        wait_for(lambda: cloud.remote.uploads and cloud.remote.sent, "both calls")
        assert gateway.stop() == 0
    gateway.start()

    cloud.wait_message(uploading, "sent")
    assert cloud.wait_message(left, "unknown")["error"]["code"] == "interrupted"
    assert [each["type"] for each in cloud.remote.sent] == ["text", "document"]


def test_receipts_in_any_order_give_each_event_once(cloud):
    for order in itertools.permutations(("sent", "delivered", "read")):
        message = cloud.wait_message(cloud.send(), "sent")
        for name in (*order, *order, "failed"):
            cloud.hear(statuses=[meta.status(message["wa_message_id"], name)])
        cloud.wait_message(message, "read")
        assert events_of(cloud, message) == ["message.sent", "message.delivered", "message.read"]


def test_receipts_may_overtake_the_answer_to_the_send(cloud):
    for count, echoes_our_id in enumerate((True, False), 1):
        with held(cloud.remote, "on_post_messages"):
            message = cloud.send()
            ours = {"biz_opaque_callback_data": message["message_id"] if echoes_our_id else None}
            wa_message_id = cloud.wait_sent(count)[-1]["id"]
            cloud.hear(statuses=[meta.status(wa_message_id, n, **ours) for n in ("read", "sent")])
        assert cloud.wait_message(message, "read")["wa_message_id"] == wa_message_id
        assert events_of(cloud, message) == ["message.sent", "message.delivered", "message.read"]
    assert len(cloud.messages()) == 2


def test_two_spellings_of_a_number_become_one_chat_in_order(gateway, cloud):
    cloud.remote.wa_ids["5575988250000"] = "557588250000"
    gateway.post(f"{cloud.path}/disconnect")
    queued = [cloud.send(str(turn), "+55 75 98825-0000") for turn in range(4)]
    gateway.post(f"{cloud.path}/connect")

    assert cloud.wait_message(queued[-1], "sent")["to"] == "557588250000"
    assert texts(cloud.remote.sent) == list("0123")
    assert len(gateway.get(f"{cloud.path}/chats")["data"]) == 1
    assert len(cloud.messages(chat_id="5575988250000")) == 4


def test_lines_that_merge_while_they_wait_keep_their_order(gateway, account):
    hidden = "100000000000001@lid"
    gateway.post(f"{account.path}/disconnect")
    queued = [account.send(to=to) for to in (hidden, hidden, CONTACT, hidden)]
    account.receive(hidden_id=hidden)
    gateway.post(f"{account.path}/connect")

    account.wait_message(queued[-1], "read")
    feed = gateway.get("/v1/events", account_id=account.id, events="message.sent")["data"]
    assert [event["data"]["message_id"] for event in feed] == [m["message_id"] for m in queued]


def test_one_key_sends_once_however_many_ask_at_once(gateway, account):
    def post(key, body="Hi", to=CONTACT, account=account):
        message, headers = {"to": to, "body": body}, {"Idempotency-Key": key}
        return gateway.request("POST", f"{account.path}/messages", message, headers)

    with ThreadPoolExecutor(16) as pool:
        answers = list(pool.map(post, sorted("abcd" * 12)))
        rivals = list(pool.map(lambda n: post("rival", str(n)).status_code, range(16)))
        mixed = list(pool.map(lambda n: post(f"m{n}", to=["?", OTHER][n % 2]), range(16)))

    assert {answer.status_code for answer in answers} == {202}
    assert len({answer.content for answer in answers}) == 4
    assert sorted(rivals) == [202] + [409] * 15
    assert [answer.status_code for answer in mixed] == [400, 202] * 8
    assert len(account.messages()) == 4 + 1 + 8
    assert post("m0").status_code == 202, "a refusal does not use a key up"
    assert post("a", "Other", account=gateway.account()).status_code == 202
