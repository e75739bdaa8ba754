"""Turns a Redis URL, as hosts and other clients write it, into one that our client reads."""

import re
from urllib.parse import parse_qsl, urlencode, urlsplit

from gateway.base import setting_values as values

_SCHEMES = {"valkey": "redis", "valkeys": "rediss", "redis+socket": "unix", "redis+unix": "unix"}
_checked = values.url("redis", "rediss", "unix", example="redis://localhost:6379/0")
_FLAG, _NUMBER, _TEXT = "(?i:true|false|yes|no|[01tfyn])", r"[0-9]+(\.[0-9]+)?", ".+"
# The client takes any name, and fails only when it connects.
_OPTIONS = {
    **dict.fromkeys(("db", "health_check_interval", "max_connections"), "[0-9]+"),
    **dict.fromkeys(("socket_read_size", "ssl_min_version"), "[0-9]+"),
    **dict.fromkeys(("socket_timeout", "socket_connect_timeout"), _NUMBER),
    **dict.fromkeys(("socket_keepalive", "retry_on_timeout", "ssl_check_hostname"), _FLAG),
    **dict.fromkeys(("username", "password", "client_name", "ssl_password", "ssl_ciphers"), _TEXT),
    **dict.fromkeys(("ssl_ca_certs", "ssl_ca_path", "ssl_certfile", "ssl_keyfile"), _TEXT),
    **dict.fromkeys(("ssl_include_verify_flags", "ssl_exclude_verify_flags"), _TEXT),
    "ssl_ca_data": "(?s:.+)",
    "ssl_cert_reqs": "none|optional|required",
    "protocol": "[23]",
}
_NOT_NEEDED = re.compile(
    r"(?i)family|timeout|decode_?responses|encoding\w*|lib_\w+|abort_?connect|lazy_?connect"
    r"|(connect|dial|read|write|pool)_?timeout|pool_?size|max_?retries\w*"
)


def parse_redis_url(text: str) -> str:
    """Raises ValueError, which never quotes a value."""
    scheme, _, rest = text.partition("://")
    scheme = _SCHEMES.get(scheme.lower(), scheme.lower())
    url = urlsplit(_checked(f"{scheme}://{rest}"))
    options = {
        name: value for name, value in parse_qsl(url.query) if not _NOT_NEEDED.fullmatch(name)
    }
    for name in ("ssl", "tls"):
        if options.pop(name, "no").lower() not in ("false", "no", "0") and scheme == "redis":
            scheme = "rediss"
    if "ssl_cert_reqs" in options:
        options["ssl_cert_reqs"] = options["ssl_cert_reqs"].lower().removeprefix("cert_")
    if scheme == "unix":
        options.pop("socket_keepalive", None)
    for name, value in options.items():
        if name not in _OPTIONS or not re.fullmatch(_OPTIONS[name], value):
            raise ValueError(f"The option {name!r} is not understood. Correct or remove it.")
        if name.startswith("ssl_") and scheme != "rediss":
            raise ValueError(f"The option {name!r} needs TLS. Start the URL with rediss://.")
    query = urlencode(options)
    return f"{scheme}://{url.netloc}{url.path}{query and '?'}{query}"
