"""What the server knows of a linked device: the client under test."""

import asyncio
from contextlib import contextmanager, suppress

from pyaileys.signal.repository import PreKeyBundle, PreKeyBundleKey

from tests.support.fakewa.loop import blocking
from tests.support.fakewa.stanzas import SERVER, child, node, now


class Device:
    def __init__(self, phone, number, registration):
        self.phone = phone
        self.jid, self.lid = (each.replace("@", f":{number}@") for each in (phone.jid, phone.lid))
        self.connection = None
        self.logins = 0
        self.unlinked = False
        # Every stanza that the client has sent.
        self.sent = []
        # What was not acknowledged comes again at the next login, as from the real offline queue.
        self.unacknowledged = {}
        # Faults. The attributes of a <failure> that answers each login:
        self.login_failure = None
        # An error code for each message sent:
        self.send_error = None
        # Whether messages reach their recipient with no acknowledgement to the client:
        self.swallows_acks = False
        self.ignores_queries = False
        self.prekeys = asyncio.Queue()
        self._registration, self._held_back = registration, None

    def stanzas(self, tag, **attributes):
        """Those of `sent` with this tag and these attributes."""
        return [s for s in self.sent if s.tag == tag and attributes.items() <= s.attrs.items()]

    @contextmanager
    def holding_back(self):
        """What is sent to the device in the block reaches it in one burst."""
        self._held_back = []
        yield
        burst, self._held_back = self._held_back, None
        self.push(*burst)

    async def log_in(self, connection):
        failure = {"reason": 401} if self.unlinked else self.login_failure
        if failure:
            await connection.send(node("failure", failure))
            return
        await connection.send(node("success", {"t": now(), "lid": self.lid}))
        connection.device, self.connection = self, connection
        self.logins += 1
        backlog = list(self.unacknowledged.values())
        for stanza in backlog:
            await connection.send(stanza)
        done = node("offline", {"count": len(backlog)})
        await connection.send(node("ib", {"from": SERVER}, [done]))

    async def queue(self, stanza):
        self.unacknowledged[stanza.attrs["id"]] = stanza
        await self.write(stanza)

    async def write(self, stanza):
        if self._held_back is not None:
            self._held_back.append(stanza)
        elif self.connection:
            with suppress(ConnectionError):
                await self.connection.send(stanza)

    async def key_bundle(self):
        known, prekey = self._registration, await self.prekeys.get()
        return PreKeyBundle(
            int.from_bytes(known.eRegid, "big"),
            b"\5" + known.eIdent,
            _bundle_key(known.eSkeyId, known.eSkeyVal, known.eSkeySig),
            _bundle_key(child(prekey, "id").content, child(prekey, "value").content),
        )

    @blocking
    async def push(self, *stanzas):
        """Sends any stanzas, once."""
        for stanza in stanzas:
            await self.write(stanza)

    @blocking
    async def drop(self):
        await self.connection.close()

    @blocking
    async def unlink(self):
        """The owner removes the device, on the phone."""
        self.unlinked = True
        removed = node("conflict", {"type": "device_removed"})
        await self.write(node("stream:error", {"code": 401}, [removed]))


def _bundle_key(key_id, public, *signature):
    return PreKeyBundleKey(int.from_bytes(key_id, "big"), b"\5" + public, *signature)
