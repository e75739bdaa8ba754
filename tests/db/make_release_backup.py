"""Saves a backup with a linked account in it, for test_release_backups.py to open ever after.

    python -m tests.db.make_release_backup [FOLDER]

Run it once for each release, with that release's code. The phone and the keys are the fake
WhatsApp server's, and protect nothing.
"""

import os
import signal
import sys
import tempfile
from pathlib import Path

from gateway import __version__
from tests.db.make_release_fixture import RELEASES, SETTINGS
from tests.support.fakewa import FakeWhatsApp
from tests.support.gateway import Gateway
from tests.support.isolation import isolate, require_isolation
from tests.support.linked_accounts import link
from tests.support.media_files import encoded
from tests.support.waiting import wait_for


def main(target):
    isolate()
    require_isolation()
    with tempfile.TemporaryDirectory() as folder, FakeWhatsApp(Path(folder)) as whatsapp:
        gateway = Gateway(folder, **SETTINGS, **whatsapp.environment)
        try:
            linked, contact = link(gateway.start(), whatsapp), whatsapp.phone()
            contact.send(linked.phone, "Stored")
            wait_for(linked.messages)
            sandbox = gateway.account()
            sandbox.receive(None, type="document", media=encoded(b"Rye", filename="menu.txt"))
            gateway.post(f"{sandbox.path}/disconnect")
            sandbox.send("Still queued")
            os.kill(gateway.process.pid, signal.SIGSTOP)
            contact.send(linked.phone, "Only in the spool")
            wait_for(lambda: list(gateway.data.glob("accounts/*/spool/*.json")))
            done = gateway.cli("backup", target / f"backup-{__version__}.tar.gz")
            assert done.returncode == 0, done.stderr
        finally:
            gateway.kill()


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve() if sys.argv[1:] else RELEASES)
