"""A gateway with two workers, whose clock, disk and database connections can be made to fail."""

import os
import subprocess
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from tests.bench.faults.relay import Relay
from tests.support.clocks import WallClock
from tests.support.graph_objects import Business, Number
from tests.support.isolation import require_tool
from tests.support.linked_accounts import link
from tests.support.meta_accounts import MetaAccount
from tests.support.metrics import Scrape


class SlowNumber(Number):
    """Takes a send at once and answers later, so that a fault finds some that are under way."""

    def on_post_messages(self, request):
        answer = super().on_post_messages(request)
        time.sleep(0.2)
        return answer


class Disk:
    """A small file system at the gateway's data folder, which outlasts its processes."""

    def __init__(self, gateway, size):
        gateway.data.mkdir()
        script = f'mount -t tmpfs -o size={size} none "$0" && echo mounted && exec cat'
        self._holder = subprocess.Popen(
            [require_tool("unshare"), "-rm", "sh", "-c", script, gateway.data],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        assert self._holder.stdout.readline(), "could not mount a tmpfs"
        enter = [require_tool("nsenter"), f"-t{self._holder.pid}", "-U", "-m"]
        gateway.command = [*enter, "--preserve-credentials", *gateway.command]
        # The data folder, as processes other than the gateway's reach it.
        self.data = Path(f"/proc/{self._holder.pid}/root{gateway.data}")

    def fill(self):
        """Call it again to take what was freed meanwhile."""
        with (self.data / "filler").open("ab") as filler:
            while free := (disk := os.statvfs(self.data)).f_bavail * disk.f_frsize:
                with suppress(OSError):
                    os.posix_fallocate(filler.fileno(), filler.seek(0, os.SEEK_END), free)

    def free(self):
        (self.data / "filler").unlink()

    def close(self):
        self._holder.communicate()


class Site(ExitStack):
    """`gateway` is not started yet."""

    def __init__(self, gateway, graph, whatsapp, events):
        super().__init__()
        self.gateway, self._graph, self._whatsapp = gateway, graph, whatsapp
        self.clock = WallClock(gateway.folder)
        self.disk = Disk(gateway, size=(128 << 20) + events * 8000)
        self.callback(self.disk.close)
        environment = self.clock.environment(whatsapp.environment)
        environment["PYTHONPATH"] += os.pathsep + gateway.env["PYTHONPATH"]
        gateway.env |= environment | {
            "GATEWAY_GRAPH_URL": graph.url,
            "GATEWAY_WORKERS": "2",
            "GATEWAY_RETRY_SCHEDULE": "200ms,1s,2s",
        }
        if database_url := gateway.env.get("GATEWAY_DATABASE_URL"):
            self.relay = Relay(database_url)
            self.callback(self.relay.close)
            gateway.env["GATEWAY_DATABASE_URL"] = self.relay.url
        self.callback(gateway.kill)

    def start(self):
        business = self._graph.add(Business())
        number = SlowNumber(business=business, token=business.token, app_secret=business.app_secret)
        self.cloud = MetaAccount(self.gateway.start(), self._graph.add(number)).connected()
        self.linked = link(self.gateway, self._whatsapp)
        # Two phones, since messages that cross can leave one unreadable, and the fake phone does
        # not ask for it again as a real one does.
        self.writer, self.reader = self._whatsapp.phone(), self._whatsapp.phone()

    def restart(self):
        self.gateway.kill()
        self.gateway.start()

    def pretend_reboot(self):
        command = [*self.gateway.command[:-2], "-m", "tests.support.reboot"]
        subprocess.run(command, check=True, **self.gateway.options())

    def add_file(self, content):
        return self._graph.add_media(self.cloud.remote, content, "image/jpeg")

    def unfinished(self):
        """The queues that are not empty."""
        scrape = Scrape(self.gateway)
        queues = scrape.by("webhook_id", "delivery_backlog") | scrape.by("account_id", "send_queue")
        return [f"{length:.0f} for {owner}" for owner, length in queues.items() if length]
