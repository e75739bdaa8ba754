"""Choosing, looking up and retrying a client version, in this process."""

import asyncio
import os
import struct
import sys
from types import SimpleNamespace

import pytest

from gateway.base.errors import StartupError
from gateway.base.setting_values import ClientVersion
from gateway.base.settings import parse_settings
from gateway.connectors.linked import client_version, version_lookup
from gateway.connectors.linked.announcer import Announcer
from gateway.connectors.linked.causes import change_for
from gateway.connectors.linked.channel import LIBRARY_COPY_VARIABLE, Ended
from gateway.connectors.linked.client_version import LastLookup
from gateway.connectors.linked.version_lookup import LookupFailed, read_version
from gateway.ops.doctor.client_version import announced_version
from tests.support.fakewa import FakeWhatsApp
from tests.support.isolation import require_isolation
from tests.support.linked_accounts import stand_in_client
from tests.support.memory import Memory

OLDER, COMPILED, NEWER, NEWEST = (ClientVersion(2, 3000, 1_050_000_000 + n) for n in range(4))


@pytest.fixture
def run_virtually(monkeypatch):
    return Memory(monkeypatch).run


def installation(folder, *held, **env):
    """Settings whose neonize holds these versions."""
    stand_in_client(folder / "neonize" / "1")
    with (folder / "neonize/1/neonize/neonize-linux-amd64.so").open("ab") as library:
        library.writelines(struct.pack("<3I", *version) + b"after" for version in held)
    return parse_settings({"GATEWAY_DATA_DIR": str(folder)} | env)


def warnings(settings):
    return " ".join(each.message for each in announced_version(settings) if each.level != "ok")


class Page:
    """In place of the look-up's process."""

    def __init__(self, monkeypatch):
        self.version, self.asked, self.broken_proxies, self.seconds = NEWER, [], set(), 3
        monkeypatch.setattr(version_lookup, "read_version", self._read)

    async def _read(self, proxy):
        self.asked.append(asyncio.get_running_loop().time())
        await asyncio.sleep(self.seconds)
        if proxy in self.broken_proxies:
            raise LookupFailed("the proxy did not connect")
        return self.version


async def dialled(settings, proxy=None):
    announcer = Announcer(settings, settings.data_dir, proxy)
    await announcer.environment()
    return announcer


@pytest.mark.parametrize(
    ("looked_up", "setting", "refused", "expected"),
    [
        (None, "", (), (COMPILED, "compiled")),
        (OLDER, "", (), (COMPILED, "compiled")),
        (NEWER, "", (), (NEWER, "looked_up")),
        (NEWER, "", [NEWER], (COMPILED, "compiled")),
        (NEWEST, NEWER, [NEWER], (NEWER, "setting")),
        (NEWEST, OLDER, (), (COMPILED, "compiled")),
    ],
)
def test_the_choice(tmp_path, looked_up, setting, refused, expected):
    settings = installation(tmp_path, COMPILED, GATEWAY_WHATSAPP_VERSION=str(setting))
    client_version.remember(settings, LastLookup(looked_up, 1))
    chosen = client_version.choose(settings, refused)
    assert (chosen.version, chosen.source) == expected
    assert ("is older than that" in warnings(settings)) == (setting == OLDER)


@pytest.mark.parametrize(
    "typed",
    [" 2.3000.1050000002 ", "v2.3000.1050000002-alpha", "[2, 3000, 1050000002]", "1050000002"],
)
def test_the_setting_as_people_copy_it(typed):
    assert parse_settings({"GATEWAY_WHATSAPP_VERSION": typed}).whatsapp_version == NEWER


@pytest.mark.parametrize("typed", ["latest", "2.3000", "2.3000.9999999999", "2.26.1.74"])
def test_a_setting_that_is_no_version_stops_the_start(typed):
    with pytest.raises(StartupError, match=r"GATEWAY_WHATSAPP_VERSION: .* such as 2\.3000\."):
        parse_settings({"GATEWAY_WHATSAPP_VERSION": typed})


@pytest.mark.parametrize(
    ("held", "platform", "why"),
    [
        ((), "linux", "exactly once"),
        ((COMPILED, OLDER), "linux", "exactly once"),
        ((COMPILED,), "darwin", "macOS"),
    ],
)
def test_a_library_that_cannot_be_changed_runs_as_it_is(tmp_path, monkeypatch, held, platform, why):
    settings = installation(tmp_path, *held, GATEWAY_WHATSAPP_VERSION=str(NEWER))
    monkeypatch.setattr(sys, "platform", platform)
    _, environment = client_version.prepare(settings, client_version.choose(settings))
    assert LIBRARY_COPY_VARIABLE not in environment
    assert "runs unchanged" in warnings(settings)
    assert why in warnings(settings)


def test_a_noexec_data_folder_is_named(tmp_path, monkeypatch):
    settings = installation(tmp_path, COMPILED, GATEWAY_WHATSAPP_VERSION=str(NEWER))
    monkeypatch.setattr(os, "statvfs", lambda _: SimpleNamespace(f_flag=os.ST_NOEXEC))
    assert client_version.choose(settings).version == COMPILED
    assert "mounted with noexec" in warnings(settings)


def test_the_copy_differs_in_the_version_alone_and_is_mended(tmp_path):
    settings = installation(tmp_path, COMPILED, GATEWAY_WHATSAPP_VERSION=str(NEWER))
    original = (tmp_path / "neonize/1/neonize/neonize-linux-amd64.so").read_bytes()
    expected = original.replace(struct.pack("<3I", *COMPILED), struct.pack("<3I", *NEWER))
    for _ in range(2):
        _, environment = client_version.prepare(settings, client_version.choose(settings))
        copy = tmp_path / environment[LIBRARY_COPY_VARIABLE]
        assert copy.read_bytes() == expected
        copy.write_bytes(expected[:-1])


def test_a_copy_stays_until_its_process_has_had_time_to_load_it(tmp_path):
    settings = installation(tmp_path, COMPILED)

    def copy_for(version):
        _, environment = client_version.prepare(settings, client_version.Announcement(version))
        return tmp_path / environment[LIBRARY_COPY_VARIABLE]

    first = copy_for(NEWER)
    os.utime(first.parent, (0, 0))
    copy_for(NEWER)
    copy_for(NEWEST)
    assert struct.pack("<3I", *NEWER) in first.read_bytes()
    os.utime(first.parent, (0, 0))
    assert copy_for(NEWEST).exists()
    assert not first.exists()


def test_without_room_for_the_copy_the_compiled_version_is_announced(tmp_path, run_virtually):
    settings = installation(tmp_path, COMPILED, GATEWAY_WHATSAPP_VERSION=str(NEWER))
    (tmp_path / "neonize" / "announced").touch()
    (folder := settings.account_dir("acc_1")).mkdir(parents=True)
    environment = run_virtually(Announcer(settings, folder, None).environment())
    assert LIBRARY_COPY_VARIABLE not in environment
    assert client_version.in_use(folder).version == COMPILED
    assert "for acc_1 a copy of neonize's library cannot be used" in warnings(settings)


def test_a_damaged_record_of_the_look_up_counts_as_none(tmp_path):
    settings = installation(tmp_path, COMPILED)
    (tmp_path / "neonize" / "version.json").write_bytes(b'{"version": [2, 30\xff')
    assert client_version.choose(settings).version == COMPILED


@pytest.mark.parametrize("found", [NEWER, COMPILED])
def test_fifty_refused_accounts_make_one_look_up(tmp_path, run_virtually, monkeypatch, found):
    settings, page = installation(tmp_path, COMPILED), Page(monkeypatch)
    page.version = found

    async def refused(number):
        announcer = await dialled(settings, f"http://proxy-{number}")
        await asyncio.sleep(number / 2)
        return await announcer.find_another()

    async def all_refused():
        return await asyncio.gather(*map(refused, range(50)))

    assert set(run_virtually(all_refused())) == {found == NEWER}
    assert len(page.asked) == 1


def test_a_failed_look_up_is_named_and_keeps_no_other_proxy_from_trying(
    tmp_path, run_virtually, monkeypatch
):
    settings, page = installation(tmp_path, COMPILED), Page(monkeypatch)
    page.broken_proxies = {"http://bad"}

    async def refuse():
        first, second, third = [
            await dialled(settings, f"http://{n}") for n in ("bad", "bad", "ok")
        ]
        assert not await first.find_another()
        assert not await second.find_another()
        assert "could not be looked up: the proxy did not connect" in first.why_refused()
        assert "The latest look-up failed" in warnings(settings)
        assert await third.find_another()

    run_virtually(refuse())
    assert (len(page.asked), warnings(settings)) == (2, "")


async def logged_in(settings):
    announcer = await dialled(settings)
    await announcer.accepted()
    return announcer


async def next_version(announcer, settings):
    """After a refusal."""
    assert await announcer.find_another()
    await announcer.environment()
    return client_version.in_use(settings.data_dir).version


def test_a_second_refusal_soon_after_a_login_has_its_own_look_up(
    tmp_path, run_virtually, monkeypatch
):
    settings, page = installation(tmp_path, COMPILED), Page(monkeypatch)

    async def refuse():
        announcers = [await logged_in(settings) for _ in range(3)]
        for page.version in (NEWER, NEWEST):
            for each in announcers:
                await asyncio.sleep(1)
                assert await next_version(each, settings) == page.version
                await asyncio.sleep(1)
                await each.accepted()

    run_virtually(refuse())
    assert len(page.asked) == 2


@pytest.mark.parametrize("wrong", [OLDER, NEWEST])
def test_a_wrong_look_up_does_not_displace_the_version_that_works(
    tmp_path, run_virtually, monkeypatch, wrong
):
    settings, page = installation(tmp_path, COMPILED), Page(monkeypatch)
    client_version.remember(settings, LastLookup(NEWER, 1))

    async def reconnect():
        await logged_in(settings)
        client_version.remember(settings, LastLookup(wrong, 2))
        announcer = await dialled(settings)
        if wrong == NEWEST:
            assert await next_version(announcer, settings) == NEWER
        await announcer.accepted()

    run_virtually(reconnect())
    assert (client_version.choose(settings).version, page.asked) == (NEWER, [])


def test_a_slow_look_up_does_not_hold_up_the_compiled_version(tmp_path, run_virtually, monkeypatch):
    settings, page = installation(tmp_path, COMPILED), Page(monkeypatch)
    client_version.remember(settings, LastLookup(NEWER, 1))
    page.version, page.seconds = NEWEST, 14

    async def refuse():
        announcer = await dialled(settings)
        async with asyncio.timeout(2):
            assert await next_version(announcer, settings) == COMPILED
        assert await next_version(announcer, settings) == NEWEST

    run_virtually(refuse())
    assert len(page.asked) == 1


def test_a_withdrawn_version_is_not_tried_again(tmp_path, run_virtually, monkeypatch):
    settings, _ = installation(tmp_path, COMPILED), Page(monkeypatch)
    client_version.remember(settings, LastLookup(NEWER, 1))

    async def refuse():
        announcer = await logged_in(settings)
        assert await next_version(announcer, settings) == COMPILED
        await announcer.accepted()

    run_virtually(refuse())
    assert client_version.choose(settings).version == COMPILED


@pytest.mark.parametrize("why", ["an even older version", "cannot be saved"])
def test_a_version_that_was_never_announced_is_not_called_refused(
    tmp_path, run_virtually, monkeypatch, why
):
    settings, page = installation(tmp_path, COMPILED), Page(monkeypatch)
    if why == "cannot be saved":
        (tmp_path / "neonize" / "version.json").mkdir()
    else:
        page.version = OLDER

    async def refuse():
        announcer = await dialled(settings)
        assert not await announcer.find_another()
        return announcer.why_refused()

    assert why in run_virtually(refuse())


def test_a_failed_look_up_keeps_the_earlier_result(tmp_path, run_virtually, monkeypatch):
    settings, page = installation(tmp_path, COMPILED), Page(monkeypatch)
    client_version.remember(settings, LastLookup(NEWER, 1))
    page.broken_proxies = {None}
    run_virtually(version_lookup.shared_lookup(settings).before_pairing(None))
    assert (client_version.choose(settings).version, len(page.asked)) == (NEWER, 1)


def test_a_retry_begins_with_the_newest_version_and_a_login_resets_the_wait(
    tmp_path, run_virtually, monkeypatch
):
    settings, _ = installation(tmp_path, COMPILED), Page(monkeypatch)

    async def refuse():
        announcer = await dialled(settings)
        assert await next_version(announcer, settings) == NEWER
        for _ in range(2):
            while await announcer.find_another():
                await announcer.environment()
            await asyncio.wait_for(announcer.wait_to_retry(), 40)
            await announcer.environment()
            assert client_version.in_use(tmp_path).version == NEWER
            await announcer.accepted()

    run_virtually(refuse())


def test_retries_slow_down_and_each_looks_the_version_up(tmp_path, run_virtually, monkeypatch):
    settings, page = installation(tmp_path, COMPILED), Page(monkeypatch)
    page.version = COMPILED

    async def refuse():
        announcer = await dialled(settings)
        for _ in range(7):
            assert not await announcer.find_another()
            await announcer.wait_to_retry()
            await announcer.environment()

    run_virtually(refuse())
    waits = [round(b - a - 3) for a, b in zip(page.asked, page.asked[1:], strict=False)]
    assert waits == [30, 60, 120, 240, 480, 900, 900]


@pytest.mark.parametrize("scheme", ["http", "https", "socks5"])
def test_the_page_is_read_through_each_kind_of_proxy(whatsapp, monkeypatch, scheme):
    monkeypatch.setenv("SSL_CERT_DIR", whatsapp.environment["SSL_CERT_DIR"])
    proxy = whatsapp.proxy(scheme)
    found = asyncio.run(read_version(proxy.url.replace("//", "//me:s3%23cret@")))
    assert (found.revision, proxy.last_credentials) == (whatsapp.home_page.revision, b"me:s3#cret")


def test_nonsense_is_no_version(tmp_path, monkeypatch):
    require_isolation()
    answers = {
        "answered 503": {"status": 503, "text": '"client_revision":1050000000,'},
        "names no version": {"body": b"\xff\0<html>"},
        "not a plausible": {"text": '"client_revision":99999999999,'},
        "cannot be read": {"status": 302, "headers": {"Location": "https://localhost/"}},
    }
    with FakeWhatsApp(tmp_path) as whatsapp:
        proxy = whatsapp.environment["GATEWAY_WHATSAPP_PROXY"]
        with pytest.raises(LookupFailed, match="TLS"):
            asyncio.run(read_version(proxy))
        monkeypatch.setenv("SSL_CERT_DIR", str(tmp_path))
        for why, whatsapp.home_page.answer in answers.items():
            with pytest.raises(LookupFailed, match=why):
                asyncio.run(read_version(proxy))
        whatsapp.home_page.hangs = True
        monkeypatch.setattr(version_lookup, "_SECONDS", 0.2)
        with pytest.raises(LookupFailed, match="no answer"):
            asyncio.run(read_version(proxy))


DIAL = (
    'failed to WebSocket dial: failed to send handshake request: Get "https://web.whatsapp.com": '
)


@pytest.mark.parametrize(
    ("error", "advice"),
    [
        (
            DIAL + "proxyconnect tcp: dial tcp: lookup proxy: no such host",
            "proxy cannot be reached",
        ),
        (
            DIAL + "socks connect tcp a->b: dial tcp a: connection refused",
            "proxy cannot be reached",
        ),
        (DIAL + "socks connect tcp a->b: username/password authentication failed", "password"),
        (DIAL + "Proxy Authentication Required", "password"),
        (DIAL + "Forbidden", "allows web.whatsapp.com"),
        (DIAL + "dial tcp: lookup web.whatsapp.com on [::1]:53: read udp", "DNS"),
        (DIAL + "tls: failed to verify certificate: x509: expired", "clock and certificates"),
        (DIAL + "something new", "Check this machine's network"),
        ("expected handshake response status code 101 but got 403", "firewall"),
        ("passkey-confirmation", "Cloud API"),
        ("err-scanned-without-multidevice", "Update it"),
        ("error", "could not be verified"),
    ],
)
@pytest.mark.parametrize("reason", ["pairing_failed", "unreachable"])
def test_the_librarys_error_becomes_advice(reason, error, advice):
    message = change_for(Ended(reason, error=error)).message
    assert advice in message
    assert "failed to" not in message
