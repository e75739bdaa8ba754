"""Has an installed `wa-gateway` do the main job, with no source tree on its path.

python -m tests.deploy.installed /path/to/venv/bin/wa-gateway
"""

import re
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from standardwebhooks import Webhook

from tests.support.fakewa import FakeWhatsApp
from tests.support.gateway import Gateway
from tests.support.isolation import isolate, require_isolation
from tests.support.linked_accounts import link
from tests.support.media_files import encoded, picture
from tests.support.receiver import Receiver


def do_the_main_job(gateway, whatsapp, receiver):
    # Newer than any compiled version, and the only one that is accepted.
    whatsapp.home_page.revision = 1_900_000_000
    whatsapp.accepted_revisions = [whatsapp.home_page.revision]
    account, contact = link(gateway, whatsapp), whatsapp.phone()
    secret = account.webhook(receiver.url, ["message.received"])["secret"]
    contact.send(account.phone, "Is it ready?")
    (request,) = receiver.wait()
    assert Webhook(secret).verify(request.body, dict(request.headers))["data"]["body"]
    account.send("It is.", contact.number)
    assert contact.receive().text == "It is."
    assert len(account.messages(q="ready")) == 1
    sandbox = gateway.account()
    sandbox.wait_message(sandbox.send(None, type="image", media=encoded(picture())), "read")

    page = gateway.http.get("/", follow_redirects=True).raise_for_status()
    assets = re.findall(r'(?:href|src)="([^"]*/static/[^"]+)"', page.text)
    assert 'type="password"' in page.text and assets
    reference = re.findall(r'"(/schema/[^"]+)"', gateway.http.get("/schema").text)
    assert reference
    for path in (*assets, *reference, "/metrics"):
        gateway.request("GET", path, follow_redirects=True).raise_for_status()
    for command in (["doctor"], ["accounts", "list"], ["backup", "backup.tar.gz"], ["--help"]):
        done = gateway.cli(*command)
        assert done.returncode == 0, done.stdout + done.stderr


def main(command):
    isolate()
    require_isolation()
    with (
        tempfile.TemporaryDirectory() as folder,
        FakeWhatsApp(Path(folder)) as whatsapp,
        closing(Receiver()) as receiver,
    ):
        gateway = Gateway(folder)
        gateway.command = [command]
        gateway.env |= whatsapp.environment  # Its PYTHONPATH takes the place of the source tree.
        try:
            do_the_main_job(gateway.start(), whatsapp, receiver)
            assert gateway.stop() == 0
        finally:
            gateway.kill()
    print(f"{command} paired, delivered, sent and served its dashboard.")


if __name__ == "__main__":
    main(sys.argv[1])
