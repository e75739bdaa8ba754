"""Media and backups in a real S3 server."""

import random
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from PIL import Image

from gateway.base.errors import BucketFault
from tests.support import meta_payloads as meta
from tests.support.fake_chatwoot import FakeChatwoot
from tests.support.fake_whisper import FakeWhisper, speak
from tests.support.gateway import CONTACT
from tests.support.media_files import encoded, saved
from tests.support.meta_accounts import MetaAccount
from tests.support.processes import free_port
from tests.support.relay import Machine, Relay
from tests.support.s3_server import S3Server, keys_in
from tests.support.servers import RedisServer
from tests.support.waiting import wait_for

pytestmark = pytest.mark.slow

IN_BUCKET, PASSPHRASE = {"GATEWAY_MEDIA_STORE": "s3"}, {"GATEWAY_BACKUP_PASSPHRASE": "a long one"}
CONTENT = b"%PDF" + random.Random(1).randbytes(6 << 20)


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    with closing(S3Server(tmp_path_factory.mktemp("s3"))) as server:
        yield server


def on_disk(gateway):
    return list(gateway.data.glob("media/*/*"))


def receive_file(account, content=b"%PDF small", sender=CONTACT):
    return account.receive(None, sender, type="document", media=encoded(content))["media"]


def test_files_move_over_and_work_as_before(s3, new_gateway, graph):
    bucket, gateway = s3.settings(), new_gateway(GATEWAY_GRAPH_URL=graph.url).start()
    account = gateway.account()
    file = receive_file(account, CONTENT)
    gateway.stop()
    gateway.env |= bucket | IN_BUCKET
    gateway.start()
    wait_for(lambda: not on_disk(gateway))
    assert gateway.http.get(file["url"]).content == CONTENT
    assert gateway.http.get(file["url"], headers={"Range": "bytes=5-9"}).content == CONTENT[5:10]
    assert gateway.http.head(file["url"]).headers["content-length"] == str(len(CONTENT))

    cloud = MetaAccount(gateway, graph.add_number()).connected()
    theirs = graph.add_media(cloud.remote, b"A picture", "image/jpeg")
    cloud.hear(messages=[meta.message("image", {"id": theirs.id, "mime_type": "image/jpeg"})])
    tiff = {"file": ("a.tiff", saved(Image.new("RGB", (64, 64)), "TIFF"))}
    upload = gateway.post(f"{cloud.path}/media", files=tiff)
    link = cloud.messages()[0]["media"]["url"]
    wait_for(lambda: len(keys_in(bucket)) == 3 and not on_disk(gateway))
    assert gateway.http.get(link).content == b"A picture"
    for _ in range(2):
        sent = cloud.send(None, meta.CUSTOMER, type="image", media={"id": upload["id"]})
        assert cloud.wait_message(sent, "sent")["media"]["mime_type"] != "image/tiff"
        wait_for(lambda: len(keys_in(bucket)) == 4 and not on_disk(gateway))

    gateway.stop()
    refusal = gateway.cli("serve", GATEWAY_MEDIA_STORE="disk")
    assert "GATEWAY_MEDIA_STORE=s3" in refusal.stderr
    gateway.start().post("/v1/contacts/erase", {"contact": CONTACT, "account_id": account.id})
    gateway.delete(cloud.path)
    wait_for(lambda: not keys_in(bucket))


def test_nothing_is_lost_while_the_bucket_is_down(s3, new_gateway):
    bucket, port = s3.settings(), free_port()
    with ExitStack() as stack:
        relay = stack.enter_context(closing(Relay(port, s3.port)))
        through = {"GATEWAY_S3_ENDPOINT": f"http://127.0.0.1:{port}"}
        gateway = new_gateway(**bucket | IN_BUCKET | through).start()
        account = gateway.account()
        kept, _ = receive_file(account), receive_file(account, sender="15550100002")
        wait_for(lambda: not on_disk(gateway))
        gateway.post(f"{account.path}/disconnect")
        queued = account.send(None, type="document", media={"id": kept["id"]})

        relay.is_down = True
        gateway.post(f"{account.path}/connect")
        account.wait_status("connected")
        waiting = receive_file(account, b"%PDF waits")
        assert gateway.http.get(waiting["url"]).content == b"%PDF waits"
        assert "does not answer" in gateway.refused(503, "GET", kept["url"])["message"]
        gateway.refused(503, "POST", "/v1/contacts/erase", {"contact": "15550100002"})
        wait_for(lambda: "Files cannot be moved" in gateway.cli("doctor").stdout)
        assert gateway.get(f"{account.path}/messages/{queued['message_id']}")["status"] == "queued"

        relay.is_down = False
        account.wait_message(queued, "read")
        names = {kept["id"], waiting["id"]}
        wait_for(lambda: {key.rpartition("/")[2] for key in keys_in(bucket)} == names)
        wait_for(lambda: not on_disk(gateway))
        wait_for(lambda: "Files cannot be moved" not in gateway.cli("doctor").stdout)


def test_subscribers_get_files_from_the_bucket(s3, new_gateway):
    gateway = new_gateway(**s3.settings() | IN_BUCKET).start()
    account = gateway.account()
    file = receive_file(account)
    wait_for(lambda: not on_disk(gateway))
    with closing(FakeChatwoot()) as chatwoot, closing(FakeWhisper()) as whisper:
        chatwoot.link(account)
        whisper.use_for(account)
        account.receive("Again", type="document", media={"id": file["id"]})
        wait_for(lambda: any(b"%PDF small" in each.body for each in chatwoot.requests))
        speak(account, 1)
        wait_for(lambda: account.messages()[0].get("transcript"))


@pytest.mark.parametrize(
    ("name", "wrong", "named"),
    [
        ("ACCESS_KEY", "other", "access key is unknown"),
        ("SECRET_KEY", "other", "secret key is wrong"),
        ("BUCKET", "other", "does not exist"),
        ("ENDPOINT", "http://127.0.0.1:9", "does not answer"),
    ],
)
def test_a_wrong_setting_is_named(s3, name, wrong, named):
    with pytest.raises(BucketFault, match=named):
        keys_in(s3.settings("bucket0") | {f"GATEWAY_S3_{name}": wrong})


def test_a_skewed_clock_is_named(s3, new_receiver):
    refusal = b"<Error><Code>RequestTimeTooSkewed</Code></Error>"
    server = new_receiver(lambda request: (403, refusal))
    with pytest.raises(BucketFault, match="NTP"):
        keys_in(s3.settings("bucket0") | {"GATEWAY_S3_ENDPOINT": server.url})


def test_a_large_file_is_streamed(s3, new_gateway):
    def memory(name):
        status = Path(f"/proc/{gateway.process.pid}/status").read_text()
        return int(re.search(rf"{name}:\s*(\d+)", status)[1]) >> 10

    gateway = new_gateway(**s3.settings() | IN_BUCKET, GATEWAY_WORKERS="0").start("/healthz")
    account = gateway.account()
    gateway.http.get(receive_file(account)["url"])
    wait_for(lambda: not on_disk(gateway))
    Path(f"/proc/{gateway.process.pid}/clear_refs").write_text("5")
    before = memory("VmRSS")
    file = gateway.post(f"{account.path}/media", files={"file": ("a.bin", bytes(95 << 20))})
    wait_for(lambda: not on_disk(gateway), seconds=90)
    assert len(gateway.http.get(file["url"]).content) == 95 << 20
    print(f"{memory('VmHWM') - before} MB more")
    assert memory("VmHWM") - before <= 40


def test_a_lost_data_folder_comes_back_from_the_bucket(s3, new_gateway):
    bucket = s3.settings()
    settings = bucket | IN_BUCKET | PASSPHRASE | {"GATEWAY_DATABASE_URL": None}
    settings |= {"GATEWAY_BACKUP_TO": "s3", "GATEWAY_BACKUP_KEEP": "1"}
    gateway = new_gateway(**settings).start()
    (first,) = wait_for(lambda: keys_in(bucket, "/backups/"))
    account = gateway.account()
    file = receive_file(account)
    wait_for(lambda: not on_disk(gateway))
    wait_for(lambda: gateway.cli("backup").returncode == 0 and first not in keys_in(bucket))
    (real,) = keys_in(bucket, "/backups/")
    gateway.kill()
    shutil.rmtree(gateway.data)

    empty = new_gateway(**settings).start()
    wait_for(lambda: len(keys_in(bucket, "/backups/")) == 2)
    empty.kill()
    refusal = gateway.cli("restore", "S3")
    assert refusal.returncode == 1 and f"s3:{real}" in refusal.stderr
    done = gateway.cli("restore", f"s3:{real}")
    assert done.returncode == 0, done.stderr
    assert gateway.start().http.get(file["url"]).content == b"%PDF small"
    assert len(account.messages()) == 1


@pytest.mark.timeout(300)
def test_two_servers_share_no_folder(s3, new_gateway, postgres, graph, receiver, tmp_path):
    redis, number = RedisServer(tmp_path), graph.add_number()
    shared = s3.settings() | IN_BUCKET | {"GATEWAY_SECRET_KEY": "the same key on both servers"}
    shared |= {"GATEWAY_DATABASE_URL": postgres.new_database(), "GATEWAY_REDIS_URL": redis.url}
    ports = [s3.port, postgres.port, redis.port, urlsplit(graph.url).port, receiver.port]
    first, second = (new_gateway(**shared, GATEWAY_GRAPH_URL=graph.url) for _ in range(2))
    with ExitStack() as stack:
        stack.callback(redis.stop)
        for each in (first, second):
            stack.enter_context(closing(Machine(each, ports)))
        cloud = MetaAccount(first.start(), number).connected()
        cloud.webhook(receiver.url, ["message.received"], retry_count=30)
        cloud.api = second.start()

        def turn(count):
            """A customer sends a file, and gets one. The first server runs the account."""
            content = b"%%PDF %d" % count
            theirs = graph.add_media(number, content, "application/pdf")
            document = {"id": theirs.id, "mime_type": "application/pdf", "caption": str(count)}
            cloud.hear(messages=[meta.message("document", document, f"155501001{count:02}")])
            if count == 15:
                first.kill()
            return cloud.send(None, f"155501001{count:02}", type="document", media=encoded(content))

        with ThreadPoolExecutor(3) as pool:
            sends = list(pool.map(turn, range(30)))
        wait_for(lambda: len({each.json["id"] for each in receiver.requests}) == 30, seconds=90)
        for data in [each.json["data"] for each in receiver.requests]:
            link = data["media"]["url"][data["media"]["url"].index("/v1/") :]
            # 503 until the second server has taken the account over.
            wait_for(lambda link=link: second.http.get(link).status_code != 503, seconds=90)
            assert second.http.get(link).content == b"%%PDF %d" % int(data["body"])
        wait_for(lambda: all(each["status"] != "queued" for each in cloud.messages(limit=100)))
        outcomes = [
            second.get(f"{cloud.path}/messages/{it['message_id']}")["status"] for it in sends
        ]
        assert set(outcomes) <= {"sent", "unknown"} and outcomes.count("sent") >= 20
        recipients = [each["to"] for each in number.sent]
        assert len(recipients) == len(set(recipients)) >= outcomes.count("sent")
        assert not list(second.data.glob("media/*/med_*"))
