"""Which client version linked accounts announce, and what keeps it from being the current one."""

from collections.abc import Iterator

from gateway.base.program import COMMAND
from gateway.base.settings import Settings
from gateway.connectors.linked import client_version
from gateway.ops.doctor.findings import Finding, ok, warning

_TOPIC = "Client version"


def announced_version(settings: Settings) -> Iterator[Finding]:
    chosen = client_version.choose(settings)
    yield ok(_TOPIC, f"Linked accounts announce {chosen}.")
    if chosen.obstacle:
        yield _unchanged(chosen.obstacle)
    elif settings.whatsapp_version and chosen.source != "setting":
        what = f"GATEWAY_WHATSAPP_VERSION, {settings.whatsapp_version}, is older than that"
        yield warning(_TOPIC, f"{what}, and turns the look-up off. Remove the setting.")
    elif not settings.whatsapp_version and (why := client_version.last_lookup(settings).failure):
        fix = "If WhatsApp refuses an account, check the proxy, or set GATEWAY_WHATSAPP_VERSION."
        yield warning(_TOPIC, f"The latest look-up failed: {why}. {fix}")
    for folder in sorted(settings.accounts_dir.glob("acc_*")):
        used = client_version.in_use(folder)
        if used and used.obstacle and not chosen.obstacle:
            yield _unchanged(f"for {folder.name} {used.obstacle}")
        elif used and used.version != chosen.version:
            yield ok(_TOPIC, f"{folder.name} last announced {used}.")


def _unchanged(obstacle: str) -> Finding:
    return warning(
        _TOPIC,
        f"neonize runs unchanged, because {obstacle}. When WhatsApp refuses its version, linked "
        f"accounts stop until that is fixed, or `{COMMAND} neonize update` brings a newer one.",
    )
