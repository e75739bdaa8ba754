import pytest

from tests.support.gateway import NOWHERE


def local(gateway, **env):
    names = ("GATEWAY_DATA_DIR", "GATEWAY_DATABASE_URL")
    unset = {"GATEWAY_URL": None, "GATEWAY_TOKEN": None, "GATEWAY_PORT": None}
    return unset | {name: gateway.env[name] for name in names} | env


def test_the_data_folder_gives_the_port_and_the_token(cli, gateway, account):
    assert account.id in cli("accounts", "list", **local(gateway)).stdout
    by_name = local(gateway, GATEWAY_URL=f"http://localhost:{gateway.port}/")
    assert account.id in cli("accounts", "list", **by_name).stdout


def test_the_local_token_goes_to_no_other_server(cli, gateway, receiver):
    refused = cli("accounts", "list", exits=1, **local(gateway, GATEWAY_URL=receiver.url))
    assert "Set GATEWAY_TOKEN" in refused.stderr
    assert receiver.requests == []


def test_a_redirect_is_not_followed_with_the_token(cli, receiver, new_receiver):
    other = new_receiver()
    receiver.reply = lambda request: (307, b"", {"Location": other.url})
    assert other.url in cli("accounts", "list", exits=3, GATEWAY_URL=receiver.url).stderr
    assert other.requests == []


def test_settings_come_from_the_env_file_as_people_paste_them(cli, gateway, account, tmp_path):
    lines = f"GATEWAY_URL={gateway.url}/v1/\nGATEWAY_TOKEN='Bearer {gateway.token} '\n"
    (tmp_path / ".env").write_text(lines)
    assert account.id in cli("accounts", "list", GATEWAY_URL=None, GATEWAY_TOKEN=None).stdout


@pytest.mark.parametrize(
    ("env", "code", "advice"),
    [
        ({"GATEWAY_URL": NOWHERE}, 3, "Start the gateway"),
        ({"GATEWAY_URL": "localhost"}, 1, "GATEWAY_URL: Give a URL"),
        ({"GATEWAY_TOKEN": "wrong"}, 4, "not valid"),
        ({"GATEWAY_TOKEN": "two\nlines"}, 1, "GATEWAY_TOKEN: paste"),
        ({"GATEWAY_URL": None, "GATEWAY_TOKEN": None}, 1, "set GATEWAY_URL and GATEWAY_TOKEN"),
    ],
)
def test_each_failure_has_its_exit_code_and_its_fix(cli, env, code, advice):
    assert advice in cli("accounts", "list", exits=code, **env).stderr
