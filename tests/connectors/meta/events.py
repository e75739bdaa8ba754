"""Reads an account's events from its deliveries, which commit with them: no waiting is needed."""


class Events:
    def __init__(self, account, receiver):
        self._account, self._taken = account, set()
        account.webhook(receiver.url)

    def take(self, *, chats=False):
        """The names and data of those since the last call, oldest first."""
        rows = [row for row in self._account.deliveries(limit=200) if row["id"] not in self._taken]
        self._taken |= {row["id"] for row in rows}
        payloads = [
            self._account.api.get(f"/v1/webhook-deliveries/{row['id']}")["payload"]
            for row in sorted(rows, key=lambda row: row["event_id"])
            if chats or not row["event_type"].startswith("chat.")
        ]
        return [(payload["event"], payload["data"]) for payload in payloads]

    def names(self):
        return [name for name, _ in self.take()]

    def one(self, name):
        """The data of the only new event."""
        [(found, data)] = self.take()
        assert found == name
        return data


def cut_to(expected, actual):
    """`actual`, with only the keys that `expected` has, at every depth."""
    if isinstance(expected, dict) and isinstance(actual, dict):
        return {key: cut_to(expected[key], actual[key]) for key in expected if key in actual}
    return actual
