"""URLs of PostgreSQL and Redis in the forms that hosts hand out."""

import pytest
import redis
import redis.asyncio

from gateway.base.errors import StartupError
from gateway.base.postgres_url import parse_postgres_url
from gateway.base.settings import parse_settings

REQUIRE = {"sslmode": "require"}


@pytest.mark.parametrize(
    ("rest", "hosts", "parameters"),
    [
        ("h/db?connect_timeout=10&keepalives=1&keepalives_idle=5", [("h", None)], {}),
        ("h/db?sslmode=require&channel_binding=require", [("h", None)], REQUIRE),
        ("h/db?options=endpoint%3Dep-a-1", [("h", None)], {"options": "endpoint=ep-a-1"}),
        ("h:6543/db?pgbouncer=true&connection_limit=1&schema=public", [("h", 6543)], {}),
        ("h:6543/db?sslmode=require&supa=base-pooler.x", [("h", 6543)], REQUIRE),
        ("h:25060/db?ssl=true", [("h", 25060)], REQUIRE),
        ("h/db?ssl=require&prepared_statement_cache_size=0", [("h", None)], REQUIRE),
        ("h/db?sslmode=no-verify", [("h", None)], REQUIRE),
        (
            "h/db?sslrootcert=system",
            [("h", None)],
            {"sslrootcert": "system", "sslmode": "verify-full"},
        ),
        ("h/db?schema=wa", [("h", None)], {"search_path": "wa"}),
        ("/db?host=/cloudsql/p:r:i", [("/cloudsql/p:r:i", None)], {}),
        ("%2Frun%2Fpg:5433/db", [("/run/pg", 5433)], {}),
        ("/db", [("", None)], {}),
        ("a:1,[::1]:2,c/db", [("a", 1), ("::1", 2), ("c", None)], {}),
        ("/db?host=a,::1&port=1,2", [("a", 1), ("::1", 2)], {}),
        ("/db?host=a:1&host=b:2", [("a", 1), ("b", 2)], {}),
        ("h/db?hostaddr=10.0.0.1&port=7", [("10.0.0.1", 7)], {}),
    ],
)
def test_postgres_hosts_and_options(rest, hosts, parameters):
    for scheme in ("postgres", "postgresql+asyncpg", "jdbc:postgresql"):
        url = parse_postgres_url(f"{scheme}://{rest}")
        assert (url.hosts, url.parameters) == (hosts, {"dbname": "db", **parameters})


@pytest.mark.parametrize("password", ["p%40%2F%23%5B+", "p@/#[+"])
def test_a_postgres_password_is_read_and_never_shown(password):
    url = parse_postgres_url(f"postgresql://postgres.ref:{password}@h:5432/db?sslmode=require")
    assert url.parameters["password"] == "p@/#[+"
    assert str(url) == "postgresql://postgres.ref:***@h:5432/db"


@pytest.mark.parametrize(
    ("given", "read"),
    [
        ("redis://default:p%40@h:6379?family=0", "redis://default:p%40@h:6379"),
        ("redis://h/1?ssl=true", "rediss://h/1"),
        ("redis://h/1?ssl=False&decode_responses=True", "redis://h/1"),
        ("valkeys://h:25061", "rediss://h:25061"),
        ("rediss://:p@h?ssl_cert_reqs=CERT_NONE", "rediss://:p@h?ssl_cert_reqs=none"),
        ("redis+socket:///run/r.sock?db=2", "unix:///run/r.sock?db=2"),
    ],
)
def test_redis_urls(given, read):
    assert parse_settings({"GATEWAY_REDIS_URL": given}).redis_url == read
    for client in (redis, redis.asyncio):
        client.ConnectionPool.from_url(read).make_connection()


@pytest.mark.parametrize(
    ("name", "url", "advice"),
    [
        ("DATABASE", "postgresql://u:hunter2?x@h/db", "Percent-encode"),
        ("DATABASE", "postgresql://u:[YOUR-PASSWORD]@h/db", "Replace"),
        ("DATABASE", "postgresql://u:hunter2@h/db?sslmode=on", "verify-full"),
        ("DATABASE", "postgresql://u:hunter2@h/db?connect_timeout=soon", "seconds"),
        ("DATABASE", "postgresql://u:hunter2@a,b,c/db?port=1,2", "one for each"),
        ("REDIS", "redis://:hunter2@h?colour=red", "'colour'"),
        ("REDIS", "redis://:hunter2@h?db=one", "'db'"),
        ("REDIS", "redis://:hunter2@h?ssl_cert_reqs=none", "rediss://"),
    ],
)
def test_a_bad_url_stops_the_start(name, url, advice):
    with pytest.raises(StartupError, match=advice) as raised:
        parse_settings({f"GATEWAY_{name}_URL": url})
    assert "hunter2" not in str(raised.value)
