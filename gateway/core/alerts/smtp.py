"""Hands one email to the server in GATEWAY_SMTP_URL."""

import asyncio
import re
from contextlib import closing, suppress
from email.message import EmailMessage
from email.utils import formataddr, formatdate
from typing import NamedTuple
from urllib.parse import parse_qs, unquote, urlsplit

import aiosmtplib

from gateway.base import clock
from gateway.base.settings import Settings

_LOOPBACK = ("localhost", "127.0.0.1", "::1")
# RFC 3463's codes for an address that is bad or closed, or words to that effect with no such code.
_NO_SUCH_MAILBOX = re.compile(
    r"(?i)#?5\.(1\.(1|2|3|6|10)|2\.1)\b|(?!#?\d\.\d).*(unknown|no such|not exist)"
)
# Many servers hold back their refusal of these until the recipient is named.
_ABOUT_US = re.compile(r"(?i)\b(sender|helo|ehlo|relay\w*|client|auth\w*)\b")


class Email(NamedTuple):
    id: str
    recipient: str
    subject: str
    text: str
    created_at: int


class NotSent(Exception):
    def __init__(self, cause: str, *, final: bool = False) -> None:
        super().__init__(cause)
        self.final = final


async def send_email(settings: Settings, email: Email, seconds: float) -> None:
    """Raises NotSent."""
    url = urlsplit(settings.smtp_url or "")
    user, uses_tls = unquote(url.username or ""), url.scheme == "smtps"
    own_host = urlsplit(settings.public_url).hostname or ""
    domain = own_host if own_host[-1:].isalpha() and ":" not in own_host else "localhost"
    options = {name: each[0] for name, each in parse_qs(url.query.replace("+", "%2B")).items()}
    sender = options.get("from") or (user if "@" in user else f"gateway@{domain}")
    is_remote = url.hostname not in _LOOPBACK
    # A password never crosses a network in the clear. Without one, TLS is used where offered, and
    # any certificate is better than the plain text that would do otherwise (RFC 7435).
    needs_tls = is_remote and (uses_tls or bool(user))
    client = aiosmtplib.SMTP(
        hostname=url.hostname,
        port=url.port or (465 if uses_tls else 587 if user else 25),
        use_tls=uses_tls,
        start_tls=False,
        validate_certs=needs_tls,
        local_hostname=domain,
    )
    try:
        with closing(client):
            async with asyncio.timeout(seconds):
                await client.connect()
                await _greet(client, domain)
                if not uses_tls and (needs_tls or client.supports_extension("starttls")):
                    await client.starttls()
                if user:
                    await client.login(user, unquote(url.password or ""))
                message = _message(email, sender, domain)
                await client.send_message(message, sender=sender, recipients=[email.recipient])
            with suppress(aiosmtplib.SMTPException, OSError):  # The server has the message.
                await client.quit(timeout=1)
    except aiosmtplib.SMTPRecipientsRefused as error:
        refusal = error.recipients[0]
        cause = f"The server refused {email.recipient}: {refusal.code} {refusal.message}"
        reason = re.sub(r"\S+@\S+", "", refusal.message)
        if refusal.code >= 500 and _NO_SUCH_MAILBOX.match(reason) and not _ABOUT_US.search(reason):
            raise NotSent(cause, final=True) from None
        raise NotSent(f"{cause}. Check the login and ?from= in GATEWAY_SMTP_URL.") from None
    except (aiosmtplib.SMTPException, OSError, ValueError) as error:
        cause = str(error) or f"No answer within {seconds} s"
        raise NotSent(f"{cause}. Check GATEWAY_SMTP_URL.") from None


async def _greet(client: aiosmtplib.SMTP, domain: str) -> None:
    """With a full domain name, or else with our address, as RFC 5321 asks."""
    if "." not in domain:
        address = client.get_transport_info("sockname")[0].partition("%")[0]
        client.local_hostname = f"[IPv6:{address}]" if ":" in address else f"[{address}]"
    try:
        await client.ehlo()
    except aiosmtplib.SMTPHeloError:
        await client.helo()


def _message(email: Email, sender: str, domain: str) -> EmailMessage:
    message = EmailMessage()
    message["From"] = formataddr(("WhatsApp Gateway", sender))
    message["To"] = email.recipient
    message["Subject"] = email.subject
    message["Date"] = formatdate(email.created_at / clock.SECOND)
    # The same on every try, so that a mailbox can drop a repeat.
    message["Message-ID"] = f"<{email.id}@{domain}>"
    message["Auto-Submitted"] = "auto-generated"
    message.set_content(email.text, cte="quoted-printable")
    return message
