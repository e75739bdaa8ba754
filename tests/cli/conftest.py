import json
from contextlib import ExitStack

import pytest
from click.testing import CliRunner

from gateway.cli.main import main
from tests.support.commands import running


class Cli:
    """Runs client commands against a real server, but in this process, which is far quicker."""

    def __init__(self, gateway):
        self.env = {"GATEWAY_URL": gateway.url, "GATEWAY_TOKEN": gateway.token}

    def __call__(self, *arguments, exits=0, stdin=None, **env):
        words = list(map(str, arguments))
        result = CliRunner().invoke(main, words, stdin, self.env | env, catch_exceptions=False)
        assert result.exit_code == exits, result.output
        return result

    def json(self, *arguments, **options):
        return json.loads(self(*arguments, "--json", **options).stdout)


@pytest.fixture
def cli(gateway, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # Away from a developer's .env.
    return Cli(gateway)


@pytest.fixture
def start(tmp_path_factory):
    """Starts `wa-gateway` as a process of its own."""
    with ExitStack() as stack:

        def begin(gateway, *arguments, **env):
            command, folder = [*gateway.command, *arguments], tmp_path_factory.mktemp("command")
            return stack.enter_context(running(gateway, folder, command, **env))

        yield begin
