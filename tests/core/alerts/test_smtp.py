"""Mail servers as they are set up in practice."""

import asyncio
import ssl

import pytest

from gateway.base.settings import parse_settings
from gateway.core.alerts import smtp
from tests.support.certificates import self_signed
from tests.support.mailbox import Mailbox
from tests.support.processes import free_port


class StrictMailbox(Mailbox):
    """Like Postfix with reject_non_fqdn_helo_hostname."""

    async def handle_MAIL(self, server, session, envelope, address, options):
        self.greeting, self.used_tls = session.host_name, bool(session.ssl)
        envelope.mail_from = address
        return "250 OK" if "." in self.greeting else "504 5.5.2 need fully-qualified hostname"


def send(url, **env):
    email = smtp.Email("eml_1", "client@example.com", "Look", "Here", 0)
    asyncio.run(smtp.send_email(parse_settings({"GATEWAY_SMTP_URL": url, **env}), email, 10))


def test_a_strict_server_with_a_self_signed_certificate(tmp_path, monkeypatch):
    tls, port = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH), free_port()
    tls.load_cert_chain(*self_signed(tmp_path))
    with StrictMailbox().serving(port, tls_context=tls) as mailbox:
        send(f"smtp://127.0.0.1:{port}")
        assert (mailbox.greeting, mailbox.used_tls) == ("[127.0.0.1]", True)
        monkeypatch.setattr(smtp, "_LOOPBACK", ())  # As if it were another machine.
        send(f"smtp://127.0.0.1:{port}", PUBLIC_API_URL="https://wa.example.com")
        assert mailbox.greeting == "wa.example.com"
        with pytest.raises(smtp.NotSent, match="certificate verify failed"):
            send(f"smtp://me:secret@127.0.0.1:{port}")
    assert len(mailbox.messages) == 2


def test_only_an_address_that_does_not_exist_is_given_up():
    is_final = {
        "550 5.1.1 <client@example.com>: Recipient address rejected: User unknown": True,
        "550 No such user here": True,
        "450 4.1.1 User unknown": False,
        "554 5.7.1 <client@example.com>: Relay access denied": False,
        "504 5.5.2 <gateway@localhost>: Sender address rejected: need full address": False,
        "550 5.1.0 <gateway@localhost>: Sender address rejected: User unknown": False,
        "550 Unknown sender": False,
        "530 5.7.0 Authentication required": False,
        "552 5.2.2 Mailbox full": False,
    }
    port = free_port()
    with Mailbox().serving(port) as mailbox:
        for reply, final in is_final.items():
            mailbox.refusals["client@example.com"] = [reply]
            with pytest.raises(smtp.NotSent, match=reply[:3]) as raised:
                send(f"smtp://127.0.0.1:{port}")
            assert raised.value.final == final, reply
