"""Decides which addresses a URL from a user may reach."""

import ipaddress
import re
import socket
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network

_HOST_NAME = re.compile(r"[a-z_][a-z0-9_-]*(\.[a-z0-9_-]+)*|[0-9][a-z0-9_.-]*[a-z]")
_NAT64 = IPv6Network("64:ff9b::/96")
_IPV4_COMPATIBLE = IPv6Network("::/96")
# Not public, though some Python versions call them so.
_RESERVED = tuple(map(ipaddress.ip_network, ("192.0.0.0/24", "64:ff9b:1::/48", "fec0::/10")))

Address = IPv4Address | IPv6Address


class Blocked(Exception):
    """The message names the setting that would allow the target."""


def literal_address(host: str) -> Address | None:
    """Also reads the spellings that only the C library does, such as `0x7f.1` and `2130706433`."""
    try:
        return ipaddress.ip_address(host.partition("%")[0])
    except ValueError:
        pass
    try:
        return IPv4Address(socket.inet_aton(host))
    except (OSError, ValueError):
        return None


def _unwrap(address: Address) -> Address:
    """The IPv4 address that an IPv6 one stands for."""
    if isinstance(address, IPv4Address) or address.is_loopback:
        return address
    if address in _NAT64 or address in _IPV4_COMPATIBLE:
        return IPv4Address(int(address) & 0xFFFFFFFF)
    return address.ipv4_mapped or address.sixtofour or address


def is_public(address: Address) -> bool:
    address = _unwrap(address)
    reserved = address.is_multicast or any(address in network for network in _RESERVED)
    return address.is_global and not reserved


@dataclass(frozen=True)
class Guard:
    """Public addresses over HTTPS, and the private networks and hosts that `setting` lists."""

    setting: str
    networks: tuple[IPv4Network | IPv6Network, ...] = ()
    hosts: frozenset[str] = frozenset()
    # Media may come from a public site over plain HTTP; what the gateway posts may not go to one.
    public_http: bool = False
    # Whether the gateway runs under Docker Compose, where the advice differs.
    in_compose: bool = False

    def __hash__(self) -> int:
        """Each request looks its guard up, and networks are slow to hash."""
        return hash(self.setting)

    @classmethod
    def parse(
        cls, setting: str, text: str, *, public_http: bool = False, in_compose: bool = False
    ) -> "Guard":
        networks, hosts = [], set()
        for entry in text.lower().replace(",", " ").split():
            try:
                networks.append(ipaddress.ip_network(entry.strip("[]"), strict=False))
            except ValueError:
                if not _HOST_NAME.fullmatch(entry.rstrip(".")):
                    raise ValueError(
                        f"{entry!r} is neither a network nor a host name. List them with commas, "
                        "without scheme or port: 127.0.0.0/8,10.0.0.0/8,n8n"
                    ) from None
                hosts.add(entry.rstrip("."))
        return cls(setting, tuple(networks), frozenset(hosts), public_http, in_compose)

    def names(self, host: str) -> bool:
        return host.lower().rstrip(".") in self.hosts

    def may_allow_later(self, host: str) -> bool:
        """For a name that does not resolve yet, such as that of a container that is not started."""
        return "." not in host and not all(network.is_loopback for network in self.networks)

    def check(self, host: str, address: Address, *, secure: bool) -> None:
        """Raises Blocked unless `host`, found at `address`, may be reached."""
        address = _unwrap(address)
        if self.names(host) or any(address in network for network in self.networks):
            return
        if self.in_compose and (address.is_loopback or address.is_unspecified):
            raise Blocked(
                f"In a container, {host} is the gateway itself. Use the other container's name, as "
                "in http://bot:3000, or host.docker.internal. In n8n, set N8N_WEBHOOK_URL so."
            )
        if not is_public(address):
            raise Blocked(f"{host} is a private address. To allow it, {self.remedy(host)}.")
        if not (secure or self.public_http):
            raise self.needs_https(host)

    def needs_https(self, host: str) -> Blocked:
        return Blocked(
            f"Plain http:// is only for allowed private hosts. Use https://, or if {host} is on "
            f"your own network, {self.remedy(host)}."
        )

    def remedy(self, host: str) -> str:
        if self.in_compose:
            return f"add {host} to {self.setting} in .env, and run `docker compose up -d`"
        return f"add {host} to {self.setting} and restart the gateway"
