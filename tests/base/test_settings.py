import os

import pytest

from gateway.base.errors import StartupError
from gateway.base.settings import load_settings, parse_settings

ENV_FILE = "# Ours\nGATEWAY_PORT=9000\nexport GATEWAY_ADMIN_PASSWORD = 'pä$${x} #word'  # note\n"


@pytest.fixture
def load(tmp_path, monkeypatch):
    def from_file(content, **env):
        (tmp_path / ".env").write_bytes(content)
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(os, "environ", env)
        return load_settings()

    return from_file


def test_defaults():
    settings = parse_settings({})
    assert settings.public_url == "http://127.0.0.1:8000"
    assert (settings.retention_days, settings.disable_after) == (30, 86_400_000)
    assert list(map(str, settings.private_targets.networks)) == ["127.0.0.0/8", "::1/128"]
    assert settings.private_media_sources.networks == ()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_an_env_file_as_any_editor_saves_it(load, encoding, newline):
    settings = load(ENV_FILE.replace("\n", newline).encode(encoding))
    assert (settings.port, settings.admin_password) == (9000, "pä$${x} #word")


def test_a_code_page_does_no_harm_in_a_comment(load):
    assert load("# Configuração\r\nGATEWAY_PORT=9000 # não\r\n".encode("cp1252")).port == 9000


def test_the_environment_comes_first(load):
    assert load(ENV_FILE.encode(), GATEWAY_PORT="9001").port == 9001


@pytest.mark.parametrize(
    ("content", "advice"),
    [(ENV_FILE.encode("cp1252"), "as UTF-8"), (b"A=1\nGATEWAY_PORT: 1\n", "line 2")],
)
def test_an_unreadable_env_file_stops_the_start(load, content, advice):
    with pytest.raises(StartupError, match=advice):
        load(content)


def test_a_named_env_file_must_exist(load):
    with pytest.raises(StartupError, match="GATEWAY_ENV_FILE"):
        load(b"", GATEWAY_ENV_FILE="elsewhere.env")


def test_empty_private_targets_allow_none():
    assert parse_settings({"GATEWAY_PRIVATE_TARGETS": ""}).private_targets.networks == ()


def test_durations_as_people_write_them():
    settings = parse_settings({"GATEWAY_RETRY_SCHEDULE": "50ms, 1.5s ,2 M,1h,"})
    assert settings.retry_schedule == (50, 1500, 120_000, 3_600_000)


def test_every_bad_value_is_named_and_no_password_repeated():
    bad = {
        "GATEWAY_PORT": "80a",
        "GATEWAY_RETRY_SCHEDULE": "5,25",
        "GATEWAY_PRIVATE_TARGETS": "http://n8n:5678",
        "GATEWAY_DATABASE_URL": "mysql://root:hunter2@db/x",
        "GATEWAY_MEDIA_QUOTA": "lots",
        "PUBLIC_API_URL": "example.com",
        "GATEWAY_GRAPH_URL": "https://root:hunter2@example.com/v1?x=1",
        "GATEWAY_ADMIN_EMAIL": "admin",
        "GATEWAY_ADMIN_PASSWORD": "hunter2",
        "GATEWAY_TRUSTED_PROXIES": "nginx",
    }
    with pytest.raises(StartupError) as raised:
        parse_settings(bad)
    assert {line.split(":")[0] for line in str(raised.value).splitlines()} == bad.keys()
    assert "hunter2" not in str(raised.value)
