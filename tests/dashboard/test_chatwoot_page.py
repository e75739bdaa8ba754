from contextlib import closing

from tests.support.fake_chatwoot import ACCOUNT_ID, TOKEN, FakeChatwoot


def test_linking_watching_and_unlinking(account, tab):
    with closing(FakeChatwoot()) as chatwoot:
        tab.open(f"/accounts/{account.id}").follow("Chatwoot")
        tab.fill({"Chatwoot's address": chatwoot.url, "Account ID": str(ACCOUNT_ID)})
        tab.fill({"Access token": "wrong"}).press("Link Chatwoot").sees("Invalid Access Token")
        tab.fill({"Access token": TOKEN}).press("Link Chatwoot").sees("Connected", "#link-state")
        chatwoot.before = lambda request: (500, {"error": "<b>Down</b>"})
        account.receive()
        tab.sees("HTTP 500 (<b>Down</b>)", "#link-state")
        assert TOKEN not in tab.page.content()
        assert tab.faults() == []
        tab.confirm("Unlink").sees("Answer in Chatwoot")
