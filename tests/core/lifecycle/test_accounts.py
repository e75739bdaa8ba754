def test_create_read_change_delete(gateway):
    response = gateway.request("POST", "/v1/accounts", {"name": "Shop"})
    created = response.json()
    path = f"/v1/accounts/{created['id']}"
    assert response.status_code == 201
    expected = {"provider": "linked", "status": "created", "phone_number": None, "last_error": None}
    assert created.items() >= expected.items()
    assert gateway.get(path) == created

    changed = gateway.patch(path, {"name": "Store"})
    assert changed == created | {"name": "Store", "updated_at": changed["updated_at"]}
    assert gateway.request("DELETE", path).status_code == 204
    assert gateway.refused(404, "GET", path)["code"] == "ACCOUNT_NOT_FOUND"


def test_config_is_checked_for_its_provider(gateway):
    body = {"name": "Shop", "provider": "sandbox", "config": {"access_token": "x"}}
    [detail] = gateway.refused(400, "POST", "/v1/accounts", body)["details"]
    assert detail["field"] == "config.access_token"


def test_disconnect_and_connect_are_safe_to_repeat(gateway, account, receiver):
    assert account.read()["status"] == "connected"
    account.webhook(receiver.url, ["connection.*"])
    for _ in range(2):
        assert gateway.post(f"{account.path}/disconnect")["status"] == "disconnected"
    for _ in range(2):
        gateway.post(f"{account.path}/connect")
    account.wait_status("connected")

    events = [delivery["event_type"] for delivery in account.deliveries()]
    assert events == ["connection.connected", "connection.disconnected"]
    assert "set_up" not in receiver.wait_event("connection.connected")["data"]


def test_there_is_no_qr_code_before_pairing(gateway):
    error = gateway.refused(409, "GET", f"{gateway.account('linked').path}/qr")
    assert "connect" in error["message"]
