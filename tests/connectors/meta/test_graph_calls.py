"""The connectors by themselves: what each answer from Graph means for a command."""

import asyncio
import socket
from contextlib import aclosing

import aiohttp
import pytest
from msgspec.structs import replace

from gateway.base.outbound.client import Outbound
from gateway.base.settings import parse_settings
from gateway.connectors.meta.graph import Graph
from gateway.connectors.meta.provider import CLOUD, INSTAGRAM
from gateway.model.commands import LocalMedia, MarkRead, MessageRef, Send, ShowTyping
from gateway.model.content import Content
from gateway.model.failures import ConnectorError
from gateway.model.updates import Party
from tests.support.fake_graph import FakeGraph
from tests.support.graph_objects import GraphError, HangUp
from tests.support.raw_server import answer, raw_server

CHAT = "15550100001@s.whatsapp.net"


def hello(chat_id=CHAT):
    return Send(message_id="msg_1", chat_id=chat_id, content=Content(type="text", body="Hello"))


@pytest.mark.parametrize(
    ("error", "outcome", "wait"),
    [
        (GraphError(130429), "later", None),
        (GraphError(80007), "later", None),
        (GraphError(4, headers={"Retry-After": "7"}), "later", 7),
        (GraphError(131056), "later", 1),
        (GraphError(131057, status=500), "later", None),
        (GraphError(2494100), "later", None),
        (GraphError(131045, status=500), "refused", None),
        (GraphError(133000, status=500), "refused", None),
        (GraphError(134102, status=500), "refused", None),
        (GraphError(131048, status=429), "refused", None),
        (GraphError(131000, status=503), "unknown", None),
        (GraphError(131016, status=500), "later", None),
        (GraphError(999, status=429, headers={"Retry-After": "999999"}), "later", 3600),
        (GraphError(131000, status=500), "unknown", None),
        (GraphError(999, status=502), "unknown", None),
        (HangUp(), "unknown", None),
        (GraphError(131047), "refused", None),
        (GraphError(131026), "refused", None),
        (GraphError(3, status=500), "refused", None),
    ],
)
def test_a_send_is_repeated_only_when_meta_did_nothing(graph, drive, error, outcome, wait):
    number = graph.add_number()
    number.fail_next(error)
    failed = drive(CLOUD, number.config).failure(hello())
    assert (failed.outcome, failed.wait_seconds) == (outcome, wait)
    assert len(number.requests) == 1


def test_the_wait_for_one_recipient_grows_as_meta_prescribes(graph, drive):
    number = graph.add_number()
    number.fail_next(*[GraphError(131056)] * 4)
    cloud = drive(CLOUD, number.config)
    waits = [cloud.failure(replace(hello(), tries=n)).wait_seconds for n in (0, 1, 2, 50)]
    assert waits == [1, 4, 16, 256]


def test_instagram_gives_up_on_service_down_after_a_few_tries(graph, drive):
    account = graph.add_instagram()
    account.fail_next(*[GraphError(2, status=500, is_transient=True)] * 2)
    instagram, send = drive(INSTAGRAM, account.config), hello("7@instagram")
    outcomes = [instagram.failure(replace(send, tries=n)).outcome for n in (2, 3)]
    assert outcomes == ["later", "refused"]


def test_a_send_that_never_left_can_be_repeated(graph, drive):
    with FakeGraph() as gone:
        config = gone.add_number().config
    assert drive(CLOUD, config, GATEWAY_GRAPH_URL=gone.url).failure(hello()).outcome == "later"


def test_an_upload_that_broke_off_can_be_repeated(graph, drive, tmp_path):
    number, path = graph.add_number(), tmp_path / "file"
    path.write_bytes(b"%PDF")
    send = hello()
    send.content = Content(type="document")
    send.media = LocalMedia(
        path=str(path), mime_type="application/pdf", filename='Maß "1"\n.pdf', size=4, url=""
    )
    number.fail_next(HangUp(), edge="media")
    cloud = drive(CLOUD, number.config)
    assert (cloud.failure(send).outcome, number.sent) == ("later", [])
    cloud.perform(send)
    assert number.sent[0]["document"]["filename"] == send.media.filename
    path.unlink()
    assert cloud.failure(send).outcome == "refused"


def test_the_answer_names_the_id_that_whatsapp_knows_a_number_by(graph, drive):
    number = graph.add_number(wa_ids={"5511987654321": "551187654321"})
    cloud, dialled = drive(CLOUD, number.config), "5511987654321@s.whatsapp.net"
    assert cloud.perform(hello(dialled)).chat == Party("551187654321@s.whatsapp.net")
    assert cloud.perform(hello()).chat is None


def test_after_a_rejected_token_nothing_more_is_tried(graph, drive):
    number = graph.add_number()
    cloud = drive(CLOUD, number.config)
    cloud.run()
    assert cloud.next_report().status == "connected"
    number.token, number.requests = "another", []
    assert [cloud.failure(hello()).outcome for _ in range(3)] == ["later"] * 3
    assert cloud.next_report().reason == "token_rejected"
    assert len(number.requests) == 1


def test_a_wrong_pin_is_tried_once(graph, drive):
    number = graph.add_number(registered=False)
    cloud = drive(CLOUD, number.config | {"pin": "000000"})
    cloud.run().result(30)
    report = cloud.next_report()
    assert (report.status, report.halted) == ("error", True)
    assert "PIN Mismatch" in report.message


def test_a_registered_number_is_not_registered_again(graph, drive):
    number = graph.add_number()
    cloud = drive(CLOUD, number.config | {"pin": "000000"})
    cloud.run()
    assert cloud.next_report().status == "connected"


def test_read_and_typing_name_the_latest_message(graph, drive):
    number = graph.add_number()
    cloud = drive(CLOUD, number.config)
    read = [MessageRef(wa_message_id=f"wamid.{n}", sender_id=CHAT) for n in (1, 2)]
    cloud.perform(MarkRead(chat_id=CHAT, messages=read))
    cloud.perform(MarkRead(chat_id=CHAT, messages=[]))
    cloud.perform(ShowTyping(chat_id=CHAT, answering="wamid.3"))
    cloud.perform(ShowTyping(chat_id=CHAT, answering="wamid.3", state="paused"))
    signals = [(signal["message_id"], "typing_indicator" in signal) for signal in number.signals]
    assert signals == [("wamid.2", False), ("wamid.3", True)]
    assert cloud.failure(ShowTyping(chat_id=CHAT)).failure.code == "nothing_to_answer"


def test_instagram_shows_seen_and_typing(graph, drive):
    account = graph.add_instagram()
    instagram = drive(INSTAGRAM, account.config)
    instagram.perform(MarkRead(chat_id="7@instagram", messages=[]))
    instagram.perform(ShowTyping(chat_id="7@instagram"))
    instagram.perform(ShowTyping(chat_id="7@instagram", state="paused"))
    actions = [signal["sender_action"] for signal in account.signals]
    assert actions == ["mark_seen", "typing_on", "typing_off"]


def test_instagram_goes_to_its_own_url_only_with_a_token_from_instagram_login(graph, drive):
    with FakeGraph() as other:
        direct = other.add_instagram()
        page, unified = (graph.add_instagram(token=f"EAA{kind}") for kind in ("page", "unified"))
        for config in (direct.config, unified.config, page.config | {"page_id": page.id}):
            drive(INSTAGRAM, config, GATEWAY_INSTAGRAM_URL=other.url).perform(hello("7@instagram"))
    assert (len(direct.sent), len(unified.sent), len(page.sent)) == (1, 1, 1)


def test_instagrams_url_follows_a_graph_url_that_is_set():
    assert parse_settings({}).instagram_url.startswith("https://graph.instagram.com/v")
    assert (
        parse_settings({"GATEWAY_GRAPH_URL": "http://proxy/v1"}).instagram_url == "http://proxy/v1"
    )


@pytest.mark.parametrize(
    ("stall", "outcome"),
    [("backlog", "later"), ("handshake", "later"), ("dns", "later"), ("answer", "unknown")],
)
@pytest.mark.parametrize("end", ["unreachable", "interrupted"])
def test_a_send_that_is_cut_off_is_repeated_if_no_byte_of_it_left(stall, outcome, end, monkeypatch):
    class SlowResolver(aiohttp.ThreadedResolver):
        async def resolve(self, *_arguments, **_options):
            await asyncio.Event().wait()

    async def send(url):
        async with aclosing(Outbound(SlowResolver())) as outbound:
            graph = Graph(outbound, url, "token")
            if end == "interrupted":
                asyncio.get_running_loop().call_later(0.3, graph.close)
            else:
                monkeypatch.setitem(Graph._call.__kwdefaults__, "seconds", 0.3)
            await graph.post("1", "messages", body={}, repeatable=False)

    # It listens and never accepts, so one connection fills its backlog.
    with socket.create_server(("127.0.0.1", 0), backlog=0) as server, socket.socket() as other:
        if stall == "backlog":
            other.connect(server.getsockname())
        scheme = "https" if stall == "handshake" else "http"
        host = "localhost" if stall == "dns" else "127.0.0.1"
        with pytest.raises(ConnectorError) as raised:
            asyncio.run(send(f"{scheme}://{host}:{server.getsockname()[1]}"))
    assert (raised.value.outcome, raised.value.failure.code) == (outcome, end)


def test_a_send_is_not_repeated_when_a_kept_alive_connection_closes():
    async def send_twice():
        answers = (answer(b"{}"), None, answer(b"{}"))
        async with raw_server(*answers) as server, aclosing(Outbound()) as outbound:
            graph = Graph(outbound, server.url, "token")
            await graph.post("1", "messages", body={}, repeatable=False)
            with pytest.raises(ConnectorError) as raised:
                await graph.post("2", "messages", body={}, repeatable=False)
        return raised.value.outcome, server.targets

    assert asyncio.run(send_twice()) == ("unknown", ["/1/messages", "/2/messages"])
