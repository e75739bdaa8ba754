"""A real SMTP server on loopback."""

import email
import email.policy
from contextlib import contextmanager

from aiosmtpd.controller import Controller

from tests.support.waiting import wait_for


class Mailbox:
    def __init__(self):
        self.messages, self.refusals = [], {}

    async def handle_RCPT(self, server, session, envelope, address, options):
        if self.refusals.get(address):
            return self.refusals[address].pop()
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        self.messages.append(
            email.message_from_bytes(envelope.content, policy=email.policy.default)
        )
        return "250 OK"

    def wait(self, count):
        return wait_for(lambda: len(self.messages) >= count and self.messages, f"{count} emails")

    @contextmanager
    def serving(self, port, **options):
        server = Controller(self, "127.0.0.1", port, server_hostname="localhost", **options)
        server.start()
        try:
            yield self
        finally:
            server.stop()
