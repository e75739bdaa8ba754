"""A file stands in the folder's place, since permissions do not stop root."""

from contextlib import contextmanager

import pytest

from tests.core.media.test_downloads import hear_of
from tests.ops.test_doctor import examine
from tests.support.linked_accounts import pair
from tests.support.media_files import encoded
from tests.support.meta_accounts import MetaAccount


@contextmanager
def blocked(*folders):
    for folder in folders:
        folder.parent.mkdir(exist_ok=True)
        folder.touch()
    try:
        yield
    finally:
        for folder in folders:
            folder.unlink()


@pytest.mark.slow
def test_they_are_named_and_nothing_is_given_up(gateway, graph, whatsapp):
    cloud, linked = MetaAccount(gateway, graph.add_number()).connected(), gateway.account("linked")
    media, accounts = gateway.data / "media", gateway.data / "accounts"
    send = {"to": "15550100001", "type": "document", "media": encoded(b"x", filename="a.txt")}
    with blocked(media / cloud.id, accounts / linked.id):
        link = hear_of(cloud, graph.add_media(cloud.remote, b"kept", "image/jpeg"))["media"]["url"]
        for error in (
            gateway.refused(503, "POST", f"{cloud.path}/media", files={"file": ("a.txt", b"x")}),
            gateway.refused(503, "POST", f"{cloud.path}/messages", send),
            gateway.refused(503, "GET", link),
        ):
            assert f"The media folder {media} cannot be written to" in error["message"]
        for action in ("connect", "logout"):
            error = gateway.refused(503, "POST", f"{linked.path}/{action}")
            assert f"The accounts folder {accounts}" in error["message"]
        assert examine(gateway)["problem"].keys() >= {"Media folder", "Accounts folder"}

    assert gateway.http.get(link).content == b"kept"
    linked.phone = whatsapp.phone()
    pair(linked)
