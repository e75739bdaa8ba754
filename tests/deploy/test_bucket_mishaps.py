"""A bucket that is slow or holds others' objects, played by a plain HTTP server."""

import asyncio
import subprocess
import sys
import time
from contextlib import asynccontextmanager
from types import SimpleNamespace

import pytest

from gateway.base import bucket
from gateway.base.errors import StartupError
from gateway.base.settings import parse_settings
from gateway.core.media import command_files
from gateway.model.commands import Send
from gateway.model.failures import ConnectorError
from gateway.ops.backup import places
from tests.support.gateway import ROOT


def settings_of(server):
    names = {f"GATEWAY_S3_{name}": "test" for name in ("BUCKET", "ACCESS_KEY", "SECRET_KEY")}
    return parse_settings(names | {"GATEWAY_S3_ENDPOINT": server.url})


def test_an_upload_may_take_longer_than_an_answer(new_receiver, monkeypatch, tmp_path):
    def slowly(request):
        time.sleep(0.3)
        return 403, b"<Error><Code>AccessDenied</Code></Error>"

    monkeypatch.setattr(bucket, "_ANSWER_SECONDS", 0.05)
    (tmp_path / "file").write_bytes(bytes(300_000))
    slow = bucket.Bucket(settings_of(new_receiver(slowly)).s3)
    with pytest.raises(bucket.BucketFault, match="must be allowed"):
        asyncio.run(slow.write("key", tmp_path / "file"))


def test_an_unreadable_name_at_the_top_stops_no_backup_or_named_restore(new_receiver):
    def listing(request):
        odd = "" if "prefix=comp_" in request.path else "<Prefix>./</Prefix>"
        inner = odd and f"<CommonPrefixes>{odd}</CommonPrefixes>"
        return 200, f"<ListBucketResult>{inner}</ListBucketResult>".encode()

    settings = settings_of(new_receiver(listing))
    places.InBucket(settings, "comp_ours")
    with pytest.raises(StartupError, match="no backup called comp_ours"):
        places.from_bucket(settings, "comp_ours/").__enter__()


def test_a_send_whose_file_comes_too_slowly_waits(monkeypatch):
    @asynccontextmanager
    async def on_disk(key):
        yield await asyncio.Future()

    monkeypatch.setattr(command_files, "files_of", lambda db: SimpleNamespace(on_disk=on_disk))
    monkeypatch.setattr(command_files, "_COPY_SECONDS", 0)
    send = Send(**dict.fromkeys(Send.__struct_fields__) | {"media": SimpleNamespace(path="a/b")})
    with pytest.raises(ConnectorError) as caught:
        asyncio.run(asyncio.wait_for(command_files.perform_with_files(None, None, send), 5))
    assert caught.value.failure.code == "media_unreadable"


@pytest.mark.skipif(sys.platform != "linux", reason="It needs to choose its core.")
def test_a_command_on_one_core_ends_well_just_after_the_bucket_answered(new_receiver):
    server = new_receiver(lambda request: (200, b"<ListBucketResult></ListBucketResult>"))
    program = f"""
import asyncio, os
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
from gateway.base.bucket import Bucket, S3Settings
asyncio.run(Bucket(S3Settings({server.url!r}, "test", "test", "test", "test")).top_folders())
"""
    assert subprocess.run([sys.executable, "-c", program], cwd=ROOT, check=False).returncode == 0
