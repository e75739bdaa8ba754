"""Clients made from the OpenAPI file, with the generators' usual settings, do a bot's work."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest
from standardwebhooks import Webhook

from tests.support.isolation import missing, require_tool

pytestmark = pytest.mark.slow

CLIENTS = Path(__file__).parent / "clients"


def installed(path):
    if not (CLIENTS / path).exists():
        missing("the client generators, which .ci/integrations installs")
    return CLIENTS / path


def run(folder, *command):
    done = subprocess.run(
        command, cwd=folder, env={"PATH": os.environ["PATH"]}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def typescript(folder):
    node, modules = require_tool("node"), installed("node_modules")
    (folder / "node_modules").symlink_to(modules)
    for name in ("package.json", "use.ts"):
        shutil.copy(CLIENTS / name, folder)
    run(folder, modules / ".bin/openapi-typescript", "openapi.json", "-o", "schema.d.ts")
    options = ["--strict", "--skipLibCheck", "--module", "node16", "--target", "es2022"]
    run(folder, modules / ".bin/tsc", *options, "use.ts")
    call = "import('./use.js').then((m) => m.use(...process.argv.slice(1)))"
    return [node, "-e", f"{call}.then(JSON.stringify).then(console.log)"]


def python(folder):
    generator = installed(".venv/bin/openapi-python-client")
    (folder / "config.json").write_text('{"post_hooks": []}')  # They only format the code.
    options = ["--meta=none", "--output-path=client", "--config=config.json"]
    run(folder, generator, "generate", "--path=openapi.json", *options)
    return [generator.with_name("python"), shutil.copy(CLIENTS / "use.py", folder)]


@pytest.mark.parametrize("generate", [typescript, python])
def test_it_creates_a_webhook_sends_and_reads_the_feed(
    generate, gateway, account, receiver, tmp_path
):
    (tmp_path / "openapi.json").write_bytes(gateway.http.get("/schema/openapi.json").content)
    command = generate(tmp_path)
    got = json.loads(run(tmp_path, *command, gateway.url, gateway.token, account.id, receiver.url))
    [request] = receiver.wait()
    event = Webhook(got["secret"]).verify(request.body, dict(request.headers))
    assert (event["data"]["message_id"], got["body"]) == (got["message_id"], "Hi")
