"""A gateway account together with its side at the fake Meta."""

import secrets

from tests.support import meta_payloads as meta
from tests.support.gateway import Account
from tests.support.graph_objects import Instagram
from tests.support.waiting import wait_for

WEBHOOK = "/v1/meta/webhook"


class MetaAccount(Account):
    """`remote` is a number or an Instagram account of a FakeGraph."""

    def __init__(self, api, remote, **config):
        provider = "instagram" if isinstance(remote, Instagram) else "cloud"
        super().__init__(api, api.account(provider, config=remote.config | config).id)
        self.remote = remote

    def connected(self):
        self.wait_status("connected")
        return self

    def notify(self, payload, app_secret=None):
        """Posts a signed webhook, as Meta would. Returns the status."""
        body, headers = meta.signed(payload, app_secret or self.remote.app_secret)
        return self.api.http.post(WEBHOOK, content=body, headers=headers).status_code

    def hear(self, field="messages", **value):
        """One change for a Cloud API number, such as `hear(messages=[meta.message()])`."""
        assert self.notify(meta.about_number(self.remote, field, **value)) == 200

    def hear_direct(self, **content):
        """One item of Instagram's `messaging`."""
        item = meta.direct(self.remote, **content)
        assert self.notify(meta.about_instagram(self.remote, item)) == 200

    def receive(self, body="Hello", sender=meta.CUSTOMER):
        """Someone writes a text. Returns the message."""
        wa_message_id = "wamid." + secrets.token_hex(12)
        if isinstance(self.remote, Instagram):
            self.hear_direct(message={"mid": wa_message_id, "text": body})
        else:
            self.hear(messages=[meta.message("text", {"body": body}, sender, id=wa_message_id)])
        return self.api.get(f"{self.path}/messages/{wa_message_id}")

    def wait_sent(self, count=1):
        """The bodies that Graph accepted, once there are `count`."""
        wait_for(lambda: len(self.remote.sent) >= count, f"{count} sends at Graph")
        return list(self.remote.sent)

    def unhandled(self, **params):
        return self.api.get(f"{self.path}/unhandled-updates", **params)
