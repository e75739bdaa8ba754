"""Linked accounts, paired with a phone of the fake WhatsApp server."""


def link(gateway, whatsapp, **fields):
    """A connected account, with its owner's `phone`. The gateway needs `whatsapp.environment`."""
    account = gateway.account("linked", **{"sends_per_minute": 60_000} | fields)
    account.phone = whatsapp.phone(name="Owner")
    return pair(account)


def pair(account):
    account.api.post(f"{account.path}/connect")
    account.phone.scan(account.api.get(f"{account.path}/qr")["qr"])
    account.wait_status("connected")
    return account


def process_of(account):
    (pid,) = account.api.children(account.id)
    return pid


def stand_in_client(folder, stamp=b"20990101000000"):
    """An update of neonize that has nothing but a date."""
    (package := folder / "neonize").mkdir(parents=True)
    (package / "neonize-linux-amd64.so").write_bytes(b"go.mau.fi/whatsmeow\tv0.0.0-%b-0" % stamp)
