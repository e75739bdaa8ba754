"""Reads a PostgreSQL URL: libpq's form, and what hosts and other drivers add to it."""

import re
from dataclasses import dataclass, field
from itertools import zip_longest
from urllib.parse import parse_qsl, quote, unquote

from gateway.base.setting_values import whole_number

_URL = re.compile(
    r"(?i:(?:jdbc:)?postgres(?:ql)?(?:\+\w+)?)://(?:(?P<login>[^?]*)@)?"
    r"(?P<hosts>[^/?]*)(?:/(?P<dbname>[^?]*))?(?:\?(?P<query>.*))?"
)
_HOST = re.compile(r"(?:\[(?P<ipv6>[^\]]+)\]|(?P<name>[^:\[\]\s]*))(?::(?P<port>[0-9]{0,5}))?")
_ALIASES = {"database": "dbname", "ssl": "sslmode", "requiressl": "sslmode"}
_ALIASES |= {"schema": "search_path", "currentSchema": "search_path"}
_ALIASES |= {"ApplicationName": "application_name", "connectTimeout": "connect_timeout"}
_SSL_MODES = ("disable", "allow", "prefer", "require", "verify-ca", "verify-full")
_OTHER_SSL_MODES = {"true": "require", "1": "require", "no-verify": "require"}
_OTHER_SSL_MODES |= {"false": "disable", "0": "prefer"}
# These tune another client, or do what the watchdog does here.
_NOT_NEEDED = re.compile(
    r"keepalives\w*|tcp_user_timeout|fallback_application_name|client_encoding|load_balance_hosts"
    r"|ssl(compression|sni|keylogfile)|gss(encmode|delegation)|m(in|ax)_protocol_version"
    r"|replication|oauth_\w+|scram_\w+_key|supa|workaround|uselibpqcompat|connection_limit"
    r"|pool_(timeout|mode)|socket_timeout|(prepared_)?statement_cache_size|prepareThreshold"
)
# Checks that the driver cannot make.
_NOT_ENFORCED = ("channel_binding", "require_auth", "requirepeer", "sslcertmode", "sslcrldir")


@dataclass(frozen=True)
class PostgresUrl:
    # In the order to try them. What is empty is left to the driver's defaults.
    hosts: list[tuple[str, int | None]]
    # In libpq's names. Any other is a setting for the server.
    parameters: dict[str, str] = field(repr=False)
    connect_seconds: int
    is_pooled: bool
    not_enforced: list[str]

    def __str__(self) -> str:
        """Without the password and the options."""
        login = quote(self.parameters.get("user", ""), safe=" +")
        login += ":***" if "password" in self.parameters else ""
        hosts = ",".join(
            (f"[{host}]" if ":" in host else quote(host, safe="")) + (f":{port}" if port else "")
            for host, port in self.hosts
        )
        name = self.parameters.get("dbname", "")
        return f"postgresql://{login}{login and '@'}{hosts}{name and '/'}{name}"


def parse_postgres_url(text: str) -> PostgresUrl:
    """Raises ValueError, which never quotes the URL."""
    if not (url := _URL.fullmatch(text)):
        raise ValueError(
            "Give a URL that starts with postgresql:// or sqlite://, such as "
            "postgresql://user:password@localhost/gateway."
        )
    user, _, password = (url["login"] or "").partition(":")
    parts = {"user": user, "password": password, "dbname": (url["dbname"] or "").rstrip("/")}
    given = {name: unquote(value) for name, value in parts.items() if value}
    query = parse_qsl(url["query"] or "")
    given |= {_ALIASES.get(name, name): value for name, value in query}
    if given.get("password") == "[YOUR-PASSWORD]":
        raise ValueError("Replace [YOUR-PASSWORD] with the database's password.")
    if given.get("search_path") == "public":
        del given["search_path"]  # It is the default, and a pooler would refuse it.
    _settle_tls(given)

    listed = ",".join(value for name, value in query if name == "host")
    hosts = listed.split(",") if listed else list(map(unquote, url["hosts"].split(",")))
    given.pop("host", None)
    ports, addresses = given.pop("port", ""), given.pop("hostaddr", "")
    if any(hosts) and given.get("sslmode") == "verify-full":
        addresses = ""  # The driver checks the certificate against what it connects to.
    found = _hosts(hosts, ports.split(","), addresses.split(","))

    seconds = given.pop("connect_timeout", "0")
    if not re.fullmatch("-?[0-9]{1,6}", seconds):
        raise ValueError("Give connect_timeout in whole seconds, such as 10.")
    is_pooled = given.pop("pgbouncer", "").lower() == "true"
    optional = ("", "disable", "allow", "prefer")
    not_enforced = [name for name in _NOT_ENFORCED if given.pop(name, "") not in optional]
    needed = {name: value for name, value in given.items() if not _NOT_NEEDED.fullmatch(name)}
    return PostgresUrl(found, needed, max(int(seconds), 0), is_pooled, not_enforced)


def _settle_tls(given: dict[str, str]) -> None:
    if given.get("gssencmode") == "require":
        raise ValueError("gssencmode=require is not supported. Use sslmode=verify-full.")
    if given.get("channel_binding") == "require":
        given.setdefault("sslmode", "require")
    if mode := given.get("sslmode", "").lower():
        given["sslmode"] = _OTHER_SSL_MODES.get(mode, mode)
        if given["sslmode"] not in _SSL_MODES:
            raise ValueError(f"Set sslmode to one of: {', '.join(_SSL_MODES)}.")
    if given.pop("sslaccept", "") == "strict":
        given.setdefault("sslrootcert", "system")
    # Anyone can get a certificate from a public authority, so the host name must be checked too.
    if given.get("sslrootcert") == "system":
        given["sslmode"] = "verify-full"


def _hosts(
    hosts: list[str], ports: list[str], addresses: list[str]
) -> list[tuple[str, int | None]]:
    count, found = max(len(hosts), len(addresses)), []
    if len(ports) not in (1, count):
        raise ValueError("Give one port for all hosts, or one for each.")
    for place, (host, address) in enumerate(zip_longest(hosts, addresses, fillvalue="")):
        port = ports[place % len(ports)]
        if parts := _HOST.fullmatch(host):
            host, port = parts["ipv6"] or parts["name"], parts["port"] or port
        elif not (host.startswith("/") or re.fullmatch("[0-9a-fA-F]*(:[0-9a-fA-F]*){2,}", host)):
            raise ValueError(
                "The host or the port is not understood. Percent-encode the password (? is %3F)."
            )
        found.append((address or host, whole_number(1, 65_535)(port) if port else None))
    return found
