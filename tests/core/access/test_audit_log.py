from tests.support.gateway import ADMIN, Api


def entries(gateway, **where):
    return gateway.get("/v1/audit-log", **where)["data"][::-1]


def test_it_tells_who_changed_what_and_still_names_what_is_gone(gateway, account, receiver):
    token = gateway.post("/v1/tokens", {"name": "Deploy bot", "scopes": ["webhooks:manage"]})
    webhook = account.webhook(receiver.url, name="Orders")
    path, bot = f"/v1/webhooks/{webhook['id']}", Api(gateway.url, token["token"])
    bot.patch(path, {"name": "Sales", "headers": {"Authorization": "hunter2"}})
    bot.delete(path)

    found = entries(gateway, target_id=webhook["id"])
    assert [(e["action"], e["actor_name"], e["target_name"], e["fields"]) for e in found] == [
        ("webhook.created", ADMIN["email"], "Orders", []),
        ("webhook.updated", "Deploy bot", "Sales", ["headers", "name"]),
        ("webhook.deleted", "Deploy bot", "Sales", []),
    ]
    assert entries(gateway, actor_id=token["id"]) == found[1:]
    assert "hunter2" not in str(found)


def test_accounts_tokens_and_admins_are_covered(gateway):
    admin = {"email": "audited@example.com", "password": ADMIN["password"]}
    for kind, body, name, ending in [
        ("account", {"name": "Shop", "provider": "sandbox"}, "Shop", "deleted"),
        ("token", {"name": "Bot", "scopes": ["events:read"]}, "Bot", "revoked"),
        ("admin", admin, admin["email"], "deleted"),
    ]:
        target_id = gateway.post(f"/v1/{kind}s", body)["id"]
        gateway.delete(f"/v1/{kind}s/{target_id}")
        found = [(e["action"], e["target_name"]) for e in entries(gateway, target_id=target_id)]
        assert found == [(f"{kind}.created", name), (f"{kind}.{ending}", name)]


def test_filtering_by_action_or_family(gateway, account):
    gateway.patch(account.path, {"name": "Renamed"})
    counts = {"account.updated": 1, "account.*": 2, "Account": 2, "*": 2, "acc": 0, "%": 0}
    for action, count in counts.items():
        assert len(entries(gateway, target_id=account.id, action=action)) == count, action


def test_a_refused_change_leaves_no_entry_and_a_token_cannot_read_the_log(gateway, account):
    gateway.refused(400, "PATCH", account.path, {"config": {"nonsense": 1}})
    assert [each["action"] for each in entries(gateway, target_id=account.id)] == [
        "account.created"
    ]
    token = gateway.post("/v1/tokens", {"name": "Bot", "scopes": ["accounts:manage"]})
    Api(gateway.url, token["token"]).refused(403, "GET", "/v1/audit-log")
