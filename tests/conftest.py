import gc
from contextlib import closing

import pytest
import structlog
from hypothesis import HealthCheck, settings

from gateway.base import ids
from tests.support.fake_graph import FakeGraph
from tests.support.fakewa import FakeWhatsApp
from tests.support.fork_server import ForkServers
from tests.support.gateway import Gateway
from tests.support.isolation import is_isolated, isolate, require_isolation
from tests.support.linked_accounts import link
from tests.support.receiver import Receiver
from tests.support.servers import Postgres
from tests.support.skips import pytest_terminal_summary  # noqa: F401

pytest_plugins = ["tests.support.slow"]

isolate()
# Collection makes many objects that stay. Looking through them again and again is wasted time.
gc.set_threshold(50_000, 20, 20)
# In place of the default, whose pretty tracebacks take seconds each.
structlog.configure(
    [structlog.dev.ConsoleRenderer(colors=False, exception_formatter=structlog.dev.plain_traceback)]
)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

QUICK_RETRIES = "50ms,100ms"


def pytest_addoption(parser):
    parser.addoption("--postgres", action="store_true", help="run the gateway on PostgreSQL")
    parser.addoption("--examples", type=int, default=3, help="made-up requests for each route")


def assert_no_crash(gateway, since=0):
    log = gateway.log.read_bytes()[since:].decode() if gateway.log.exists() else ""
    assert "Traceback" not in log, log[-4000:]


@pytest.fixture(autouse=True)
def _ids_of_the_present(monkeypatch):
    """A test that moved the clock ahead would pass ids from the future on to the shared server."""
    monkeypatch.setattr(ids, "_latest", 0)


@pytest.fixture(scope="session")
def graph():
    """The Graph API of the shared server."""
    with FakeGraph() as fake:
        yield fake


@pytest.fixture(scope="session")
def whatsapp(tmp_path_factory):
    """The WhatsApp of the shared server. For one's own: `new_gateway(**whatsapp.environment)`."""
    require_isolation()
    with FakeWhatsApp(tmp_path_factory.mktemp("whatsapp")) as fake:
        yield fake


@pytest.fixture(scope="session")
def postgres(tmp_path_factory):
    server = Postgres(tmp_path_factory.mktemp("postgres")).start()
    yield server
    server.stop()


@pytest.fixture(scope="session")
def usual_settings(request):
    """Gives the settings that a test's server has unless the test says otherwise."""
    server = request.config.getoption("--postgres") and request.getfixturevalue("postgres")
    return lambda: {
        "GATEWAY_RETRY_SCHEDULE": QUICK_RETRIES,
        "GATEWAY_DATABASE_URL": server.new_database() if server else None,
    }


@pytest.fixture(scope="session", autouse=True)
def _fork_servers(tmp_path_factory):
    with closing(ForkServers(tmp_path_factory.mktemp("migrated"))) as Gateway.forks:
        yield


@pytest.fixture(autouse=True)
def _real_start(request, monkeypatch):
    if request.node.get_closest_marker("real_start"):
        monkeypatch.setattr(Gateway, "forks", None)


@pytest.fixture(scope="session")
def shared_gateway(request, tmp_path_factory, graph, usual_settings):
    folder = tmp_path_factory.mktemp("shared")
    linking = request.getfixturevalue("whatsapp").environment if is_isolated() else {}
    gateway = Gateway(folder, GATEWAY_GRAPH_URL=graph.url, **usual_settings(), **linking)
    try:
        yield gateway.start()
    finally:
        gateway.kill()


@pytest.fixture
def gateway(shared_gateway):
    """One server for all tests that leave it running. What a test made is removed after it."""
    logged = shared_gateway.log.stat().st_size
    yield shared_gateway
    for path in ("/v1/webhooks", "/v1/accounts"):
        while leftovers := shared_gateway.get(path)["data"]:
            for leftover in leftovers:
                shared_gateway.delete(f"{path}/{leftover['id']}")
    assert_no_crash(shared_gateway, logged)


@pytest.fixture
def new_gateway(tmp_path_factory, usual_settings):
    """Makes servers of the test's own, for restarts and other settings. Call `start` on them."""
    made = []

    def make(**env):
        made.append(Gateway(tmp_path_factory.mktemp("own"), **usual_settings() | env))
        return made[-1]

    yield make
    for gateway in made:
        gateway.kill()
    for gateway in made:
        assert_no_crash(gateway)


@pytest.fixture
def account(gateway):
    """A sandbox account."""
    return gateway.account()


@pytest.fixture
def linked(gateway, whatsapp):
    """A paired account: `whatsapp.phone().send(linked.phone, "Hello")` writes to it."""
    return link(gateway, whatsapp)


@pytest.fixture
def new_receiver():
    made = []

    def make(*arguments, **options):
        made.append(Receiver(*arguments, **options))
        return made[-1]

    yield make
    for receiver in made:
        receiver.close()


@pytest.fixture
def receiver(new_receiver):
    return new_receiver()
