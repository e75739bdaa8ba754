"""Settings, from the environment, else from `.env`."""

import codecs
import io
import os
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TypeVar
from urllib.parse import urlsplit

from dotenv.parser import parse_stream

from gateway.base import s3_settings
from gateway.base import setting_values as values
from gateway.base.errors import StartupError
from gateway.base.outbound.guard import Guard
from gateway.base.postgres_url import parse_postgres_url
from gateway.base.redis_url import parse_redis_url
from gateway.base.s3_settings import S3Settings

T = TypeVar("T")

_GRAPH_VERSION = "v27.0"

_sqlite_url = values.url("sqlite", example="sqlite:////absolute/path.db")
backup_passphrase = values.at_least(8)
_smtp_url = values.url("smtp", "smtps", example="smtp://user:password@mail.example.com:587")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Durations are milliseconds and sizes are bytes. docs/settings.md describes each."""

    host: str
    port: int
    public_url: str
    trusted_proxies: tuple[str, ...]
    data_dir: Path
    database_url: str | None = field(repr=False)
    redis_url: str | None = field(repr=False)
    secret_key: str | None = field(repr=False)
    admin_email: str
    admin_password: str | None = field(repr=False)
    workers: int
    retry_schedule: tuple[int, ...] | None
    disable_after: int
    private_targets: Guard
    private_media_sources: Guard
    graph_url: str
    instagram_url: str
    outbound_proxy: str | None = field(repr=False)
    compose_env_file: Path | None
    whatsapp_proxy: str | None = field(repr=False)
    whatsapp_version: values.ClientVersion | None
    smtp_url: str | None = field(repr=False)
    alert_after: int
    retention_days: int
    message_retention_days: int | None
    backup_passphrase: str | None = field(repr=False)
    # A folder, or "s3".
    backup_to: str | None
    backup_keep: int
    s3: S3Settings | None
    media_store: str
    media_max_size: int
    media_quota: int
    linked_sends_per_minute: int
    send_expiry: int
    rate_limit: int
    log_level: str
    log_format: str

    @property
    def path_prefix(self) -> str:
        """Empty, or such as `/wa`."""
        return urlsplit(self.public_url).path

    @property
    def local_url(self) -> str:
        return _url_of(self.host, self.port)

    @property
    def sqlite_path(self) -> Path | None:
        if self.database_url is None:
            return self.data_dir / "gateway.db"
        if self.database_url.startswith("sqlite"):
            return Path(self.database_url.removeprefix("sqlite:///")).resolve()
        return None

    @property
    def is_shareable(self) -> bool:
        """Whether there can be more than one `serve`."""
        return self.sqlite_path is None and self.redis_url is not None

    @property
    def lock_file(self) -> Path:
        """`serve` holds it, and writes its address there for the client commands."""
        return self.data_dir / "serve.lock"

    @property
    def media_dir(self) -> Path:
        return self.data_dir / "media"

    @property
    def accounts_dir(self) -> Path:
        return self.data_dir / "accounts"

    def account_dir(self, account_id: str) -> Path:
        return self.accounts_dir / account_id


def database_url(text: str) -> str:
    if text.startswith("sqlite"):
        return _sqlite_url(text)
    parse_postgres_url(text)
    return text


def load_settings() -> Settings:
    """Raises StartupError, which names each bad setting and its fix."""
    return parse_settings(read_environment())


def parse_settings(given: Mapping[str, str]) -> Settings:
    problems = []

    def optional(name: str, parse: Callable[[str], T]) -> T | None:
        try:
            return parse(text) if (text := given[name].strip()) else None
        except KeyError:
            return None
        except ValueError as error:
            problems.append(f"{name}: {error}")
            return None

    def read(name: str, parse: Callable[[str], T], default: str) -> T:
        value = optional(name, parse)
        return parse(default) if value is None else value

    def guard(name: str, default: str, *, public_http: bool = False) -> Guard:
        # Unlike other settings, an empty list is not the default: it allows no private address.
        fallback = "" if name in given else default
        return read(
            name,
            partial(Guard.parse, name, public_http=public_http, in_compose=bool(compose)),
            fallback,
        )

    def bucket(is_needed: bool) -> S3Settings | None:
        readers = {"ENDPOINT": values.base_url, "BUCKET": s3_settings.name}
        readers |= dict.fromkeys(("ACCESS_KEY", "SECRET_KEY"), s3_settings.key)
        found = {name: optional(f"GATEWAY_S3_{name}", parse) for name, parse in readers.items()}
        region = read("GATEWAY_S3_REGION", s3_settings.name, "us-east-1")
        if all(found.values()):
            return S3Settings(region=region, **{k.lower(): str(v) for k, v in found.items()})
        unset = [f"GATEWAY_S3_{name}" for name in readers if not given.get(f"GATEWAY_S3_{name}")]
        problems.extend(f"{name}: Set it, to use a bucket." for name in unset if is_needed)
        return None

    compose = optional("GATEWAY_COMPOSE_ENV_FILE", Path)
    domain = optional("GATEWAY_DOMAIN", values.domain)
    backup_to = optional("GATEWAY_BACKUP_TO", values.backup_place)
    media_store = read("GATEWAY_MEDIA_STORE", values.one_of("disk", "s3"), "disk")
    host = read("GATEWAY_HOST", str, "127.0.0.1")
    port = read("GATEWAY_PORT", values.whole_number(1, 65_535), "8000")
    graph_url = optional("GATEWAY_GRAPH_URL", values.base_url)
    instagram_url = optional("GATEWAY_INSTAGRAM_URL", values.base_url) or graph_url
    days = values.whole_number(1, 36_500)
    settings = Settings(
        host=host,
        port=port,
        public_url=optional("PUBLIC_API_URL", values.base_url)
        or (f"https://{domain}" if domain else _url_of(host, port)),
        trusted_proxies=read("GATEWAY_TRUSTED_PROXIES", values.networks, "127.0.0.1,::1"),
        data_dir=read("GATEWAY_DATA_DIR", Path, "data").expanduser().resolve(),
        database_url=optional("GATEWAY_DATABASE_URL", database_url),
        redis_url=optional("GATEWAY_REDIS_URL", parse_redis_url),
        secret_key=optional("GATEWAY_SECRET_KEY", values.at_least(16)),
        admin_email=read("GATEWAY_ADMIN_EMAIL", values.email, "admin@localhost"),
        admin_password=optional("GATEWAY_ADMIN_PASSWORD", values.at_least(8)),
        workers=read("GATEWAY_WORKERS", values.whole_number(0, 64), "1"),
        retry_schedule=optional("GATEWAY_RETRY_SCHEDULE", values.durations),
        disable_after=read("GATEWAY_DISABLE_AFTER", values.duration, "24h"),
        private_targets=guard("GATEWAY_PRIVATE_TARGETS", "127.0.0.0/8,::1"),
        private_media_sources=guard("GATEWAY_PRIVATE_MEDIA_SOURCES", "", public_http=True),
        graph_url=graph_url or f"https://graph.facebook.com/{_GRAPH_VERSION}",
        instagram_url=instagram_url or f"https://graph.instagram.com/{_GRAPH_VERSION}",
        compose_env_file=compose,
        outbound_proxy=optional(
            "GATEWAY_OUTBOUND_PROXY",
            values.url("http", "https", example="http://proxy.example.com:3128"),
        ),
        whatsapp_proxy=optional("GATEWAY_WHATSAPP_PROXY", values.proxy_url),
        whatsapp_version=optional("GATEWAY_WHATSAPP_VERSION", values.client_version),
        smtp_url=optional("GATEWAY_SMTP_URL", _smtp_url),
        alert_after=read("GATEWAY_ALERT_AFTER", values.duration, "10m"),
        retention_days=read("GATEWAY_RETENTION_DAYS", days, "30"),
        message_retention_days=optional("GATEWAY_MESSAGE_RETENTION_DAYS", days),
        backup_passphrase=optional("GATEWAY_BACKUP_PASSPHRASE", backup_passphrase),
        backup_to=backup_to,
        backup_keep=read("GATEWAY_BACKUP_KEEP", values.whole_number(1, 10_000), "14"),
        s3=bucket(is_needed="s3" in (backup_to, media_store)),
        media_store=media_store,
        media_max_size=read("GATEWAY_MEDIA_MAX_SIZE", values.size, "100MB"),
        media_quota=read("GATEWAY_MEDIA_QUOTA", values.size, "10GB"),
        linked_sends_per_minute=read(
            "GATEWAY_LINKED_SENDS_PER_MINUTE", values.whole_number(1, 60_000), "30"
        ),
        send_expiry=read("GATEWAY_SEND_EXPIRY", values.duration, "24h"),
        rate_limit=read("GATEWAY_RATE_LIMIT", values.whole_number(1, 10**9), "60000"),
        log_level=read(
            "GATEWAY_LOG_LEVEL", values.one_of("debug", "info", "warning", "error"), "info"
        ),
        log_format=read("GATEWAY_LOG_FORMAT", values.one_of("text", "json"), "text"),
    )
    if backup_to == "s3" and not given.get("GATEWAY_BACKUP_PASSPHRASE", "").strip():
        problems.append("GATEWAY_BACKUP_PASSPHRASE: Set it, since a backup to s3 is encrypted.")
    if problems:
        raise StartupError("\n".join(problems))
    return settings


def setting_names() -> set[str]:
    """Every name that is read from the environment, the client commands' included."""
    asked: defaultdict[str, str] = defaultdict(str)  # Looking a name up adds it.
    parse_settings(asked)
    return {*asked, "GATEWAY_ENV_FILE", "GATEWAY_URL", "GATEWAY_TOKEN"}


def read_environment() -> dict[str, str]:
    """The process's environment, over the values in the env file."""
    named = os.environ.get("GATEWAY_ENV_FILE")
    path = Path(named or ".env").expanduser()
    if not named and not path.is_file():
        return dict(os.environ)
    return read_env_file(path) | dict(os.environ)


def read_env_file(path: Path) -> dict[str, str]:
    try:
        raw = path.read_bytes()
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = raw.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    except OSError as error:
        raise StartupError(
            f"{path} cannot be read ({error.strerror}). Check it, and GATEWAY_ENV_FILE."
        ) from None
    if "\0" in text:
        raise StartupError(f"{path} is not UTF-8 text. Save it again as UTF-8.")
    found = {}
    # dotenv's own loader would expand `${…}` in passwords and pass over lines it cannot read.
    for line in parse_stream(io.StringIO(text.rstrip("\x1a"), newline=None)):
        if line.error or (line.key and line.value is None):
            raise StartupError(f"{path}, line {line.original.line}: write it as NAME=value.")
        # In a comment, a letter from Windows' own code page does no harm.
        if "\ufffd" in (line.value or ""):
            raise StartupError(f"{path}: {line.key} is not UTF-8 text. Save the file as UTF-8.")
        if line.key and line.value is not None:
            found[line.key] = line.value
    return found


def _url_of(host: str, port: int) -> str:
    reachable = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{reachable}]:{port}" if ":" in reachable else f"http://{reachable}:{port}"
