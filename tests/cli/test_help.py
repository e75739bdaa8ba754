import os
import re
import subprocess
import sys

import click
import httpx
import pytest

from gateway.cli.main import main
from tests.support.gateway import ROOT


def printed(*command, cwd=ROOT, **env):
    env = os.environ | {"PYTHONPATH": str(ROOT)} | env
    return subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, check=True)


def test_help_imports_no_more_of_the_gateway_or_its_libraries_than_version():
    def imported(option):
        log = printed(sys.executable, "-v", "-m", "gateway", option).stderr
        names = set(re.findall(r"^import '([\w.]+)'", log, re.MULTILINE))
        return {name for name in names if name.split(".")[0] not in free}

    free = {*sys.stdlib_module_names, "click"}
    ours = {"gateway", "gateway.base", "gateway.base.program", "gateway.cli", "gateway.cli.main"}
    for_help = imported("--help")
    assert for_help == imported("--version")
    assert {name for name in for_help if name.startswith("gateway")} == ours


def test_help_lists_every_command_and_no_example_keeps_its_placeholder():
    context = click.Context(main)
    for name in main.list_commands(context):
        assert f"\n  {name} " in main.get_help(context)
        command = main.get_command(context, name)
        for each in (command, *getattr(command, "commands", {}).values()):
            assert "{command}" not in each.help


@pytest.mark.parametrize(
    ("typed", "on_path", "shown"),
    [("bin/wa-gateway", False, "bin/wa-gateway"), ("wa-gateway", True, "wa-gateway")],
)
def test_help_names_the_installed_command_as_it_can_be_typed(tmp_path, typed, on_path, shown):
    script = tmp_path / "bin/wa-gateway"
    script.parent.mkdir()
    script.write_text(f"#!{sys.executable}\nfrom gateway.cli.main import main\nmain()\n")
    script.chmod(0o700)
    text = printed(typed, "-h", cwd=tmp_path, PATH=str(script.parent if on_path else tmp_path))
    assert f"Usage: {shown} [" in text.stdout and f" {shown} serve\n" in text.stdout


def test_a_server_takes_its_address_from_options_and_its_hints_reveal_no_folder(new_gateway):
    gateway = new_gateway(GATEWAY_PORT=None, WA_GATEWAY_PROGRAM="/home/my name/run")
    (gateway.folder / ".env").write_text("GATEWAY_PORT=1\nGATEWAY_HOST=127.0.0.2\n")
    gateway.start(options=["--host", "127.0.0.1", "--port", str(gateway.port)])

    assert f"Dashboard: {gateway.url}/" in gateway.log.read_text()
    assert "`'/home/my name/run' accounts new NAME`" in gateway.cli("accounts", "list").stderr
    assert (
        "./run admin reset-password"
        in httpx.get(f"{gateway.url}/login", trust_env=False, follow_redirects=True).text
    )
    assert "`./run token`" in httpx.get(f"{gateway.url}/v1/accounts", trust_env=False).text


@pytest.mark.parametrize(
    "option", ["--port=0", "--port=http", "--host=", "--host=localhost:80", "--host=http://a"]
)
def test_a_bad_address_is_refused(option):
    serve = main.get_command(click.Context(main), "serve")
    with pytest.raises(click.BadParameter):
        serve.make_context("serve", [option])


def test_a_mistyped_command_gets_a_suggestion():
    with pytest.raises(click.UsageError, match="Did you mean 'accounts'"):
        main.resolve_command(click.Context(main), ["account", "list"])


def test_the_help_of_a_client_command_loads_no_http_client():
    log = printed(sys.executable, "-v", "-m", "gateway", "webhooks", "--help").stderr
    assert "import 'click'" in log and "import 'aiohttp'" not in log
