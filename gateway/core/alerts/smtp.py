"""Hands one email to the server in GATEWAY_SMTP_URL."""

import asyncio
from email.message import EmailMessage
from email.utils import formataddr, formatdate
from typing import NamedTuple
from urllib.parse import parse_qs, unquote, urlsplit

import aiosmtplib

from gateway.base import clock
from gateway.base.settings import Settings

_LOOPBACK = ("localhost", "127.0.0.1", "::1")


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
    senders = parse_qs(url.query.replace("+", "%2B")).get("from")
    sender = senders[0] if senders else user if "@" in user else f"gateway@{domain}"
    # A password never crosses a network in the clear. Without one, TLS is used where offered.
    needs_starttls = bool(user) and not uses_tls and url.hostname not in _LOOPBACK
    try:
        async with asyncio.timeout(seconds):
            await aiosmtplib.send(
                _message(email, sender, domain),
                sender=sender,
                recipients=[email.recipient],
                hostname=url.hostname,
                port=url.port or (465 if uses_tls else 587 if user else 25),
                username=user or None,
                password=unquote(url.password or "") if user else None,
                use_tls=uses_tls,
                start_tls=needs_starttls or None,
                local_hostname=domain,
            )
    except aiosmtplib.SMTPRecipientsRefused as error:
        refusal = error.recipients[0]
        cause = f"The server refused {email.recipient}: {refusal.code} {refusal.message}"
        raise NotSent(cause, final=refusal.code >= 500) from None
    except (aiosmtplib.SMTPException, OSError, ValueError) as error:
        cause = str(error) or f"No answer within {seconds} s"
        raise NotSent(f"{cause}. Check GATEWAY_SMTP_URL.") from None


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
