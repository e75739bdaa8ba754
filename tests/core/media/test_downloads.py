from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support import meta_payloads as meta
from tests.support.graph_objects import GraphError
from tests.support.holding import held
from tests.support.meta_accounts import MetaAccount
from tests.support.waiting import wait_for


@pytest.fixture
def cloud(gateway, graph):
    return MetaAccount(gateway, graph.add_number()).connected()


def hear_of(cloud, file):
    item = meta.message("image", {"id": file.id, "mime_type": "image/jpeg", "caption": "Look"})
    cloud.hear(messages=[item])
    return cloud.api.get(f"{cloud.path}/messages/{item['id']}")


def test_the_event_does_not_wait_for_the_download_but_its_link_does(cloud, graph, receiver):
    cloud.webhook(receiver.url, ["message.received"])
    slow, quick = (
        graph.add_media(cloud.remote, each, "image/jpeg") for each in (b"slow", b"quick")
    )
    with ThreadPoolExecutor() as pool, held(slow, "on_get"):
        message = hear_of(cloud, slow)
        media = receiver.wait_event("message.received")["data"]["media"]
        assert (media["mime_type"], media["filename"], media["size"]) == ("image/jpeg", None, None)
        waiting = pool.submit(cloud.api.http.get, media["url"])
        forwarding = pool.submit(cloud.send, None, type="document", media={"id": media["id"]})

        assert cloud.api.http.get(hear_of(cloud, quick)["media"]["url"]).content == b"quick"
        assert not waiting.done()

    assert waiting.result().content == b"slow"
    assert forwarding.result()["media"]["size"] == 4
    assert cloud.api.get(f"{cloud.path}/messages/{message['message_id']}")["media"]["size"] == 4


def test_a_download_is_tried_again(cloud, graph):
    file = graph.add_media(cloud.remote, b"at last", "image/jpeg")
    file.fail_next(GraphError(2, "Service unavailable", status=503), edge="")
    assert cloud.api.http.get(hear_of(cloud, file)["media"]["url"]).content == b"at last"


def test_the_link_says_why_there_is_no_file(cloud, graph):
    lost, down = (graph.add_media(cloud.remote, b"x", "image/jpeg") for _ in "12")
    lost.fail_next(GraphError(100, "The media has expired."), edge="")
    error = cloud.api.refused(410, "GET", hear_of(cloud, lost)["media"]["url"])
    assert error["code"] == "MEDIA_UNAVAILABLE"
    assert "has expired" in error["message"]

    down.fail_next(*[GraphError(2, "Down for repairs", status=503)] * 3, edge="")
    url = hear_of(cloud, down)["media"]["url"]
    error = cloud.api.refused(503, "GET", url)
    assert error["code"] == "MEDIA_NOT_READY"
    assert "Down for repairs" in error["message"]
    assert cloud.api.http.get(url).content == b"x"


@pytest.mark.slow
def test_another_worker_finishes_the_download_of_a_killed_one(new_gateway, graph):
    gateway = new_gateway(GATEWAY_GRAPH_URL=graph.url).start()
    cloud = MetaAccount(gateway, graph.add_number()).connected()
    file = graph.add_media(cloud.remote, b"survivor", "image/jpeg")
    with held(file, "on_get"):
        url = hear_of(cloud, file)["media"]["url"]
        wait_for(lambda: file.requests, "the download to begin")
        gateway.kill()
    assert gateway.start().http.get(url).content == b"survivor"


def test_slow_downloads_of_one_account_hold_up_no_other(gateway, cloud, graph):
    other = MetaAccount(gateway, graph.add_number()).connected()
    slow = graph.add_media(cloud.remote, b"slow", "image/jpeg")
    quick = graph.add_media(other.remote, b"quick", "image/jpeg")
    with held(slow, "on_get"):
        image = {"id": slow.id, "mime_type": "image/jpeg"}
        cloud.hear(messages=[meta.message("image", image) for _ in range(120)])
        wait_for(lambda: len(slow.requests) >= 16, "the downloads to begin")
        assert gateway.http.get(hear_of(other, quick)["media"]["url"]).content == b"quick"
    gateway.delete(cloud.path)
