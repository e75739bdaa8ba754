"""The last release is killed with work waiting and leased in every queue, and this one takes over.

That release's code comes from the repository's history.
"""

import re
import subprocess
from contextlib import ExitStack

import pytest

from tests.support import meta_payloads as meta
from tests.support.gateway import ROOT
from tests.support.isolation import require_tool
from tests.support.metrics import Scrape
from tests.support.storage import all_rows
from tests.workers.queues import QUEUES, Broadcasts
from tests.workers.test_every_queue import Site

pytestmark = pytest.mark.slow

RELEASE = "9e35b9d"


@pytest.fixture
def site(new_gateway, tmp_path):
    archive = subprocess.run(
        [require_tool("git"), "archive", RELEASE], cwd=ROOT, capture_output=True
    )
    if archive.returncode:
        pytest.skip("needs the repository's history")
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=tmp_path, check=True)

    def old_gateway(**settings):
        gateway = new_gateway(**settings)
        gateway.forks, gateway.env["PYTHONPATH"] = None, str(tmp_path)
        return gateway

    with ExitStack() as stack:
        yield Site(old_gateway, stack, [each for each in QUEUES if each is not Broadcasts])


def metric_names(gateway):
    return set(re.findall("# TYPE (.*)", Scrape(gateway).text))


@pytest.mark.parametrize("through_a_backup", [False, True])
def test_the_work_that_the_last_release_left_is_done(site, new_gateway, tmp_path, through_a_backup):
    gateway, (_, sending, idle, *_) = site.gateway, (queue.account for queue in site.queues)
    site.add(1, failing=[1])
    site.add(2, failing=[1], hanging=[2])
    # One waits for the send that hangs, and one for its message.
    sending.hear(statuses=[meta.status("wamid.early", "read")])
    idle.hear(statuses=[meta.status("wamid.unknown", "read", recipient_id=None)])
    old_metrics = metric_names(gateway)
    gateway.kill()

    if through_a_backup:
        assert gateway.cli("backup", tmp_path / "backup").returncode == 0
        gateway = new_gateway(**site.settings)
        assert gateway.cli("restore", str(tmp_path / "backup")).returncode == 0
    else:
        gateway.env["PYTHONPATH"] = str(ROOT)
    site.mend_peers()
    site.wait_until_empty(gateway.start())

    def expected(queue):
        if not through_a_backup:
            return {1: 1, 2: 1} if queue.repeats_after_kill else {1: 1}
        may_run = queue.repeats_after_restore or type(queue).__name__ == "ToChatwoot"
        return {1: 1, 2: 1} if may_run else {}

    site.assert_done(expected)
    rows = all_rows(gateway)
    assert [row.wa_message_id for row in rows["held_updates"]] == ["wamid.unknown"]
    assert not rows["set_aside"]
    assert old_metrics < metric_names(gateway)
