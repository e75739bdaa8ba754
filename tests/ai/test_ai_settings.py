"""The settings, their key, and trying a prompt."""

import pytest

from gateway.model.caller import SCOPES
from tests.support.fake_model import KEY, Ai
from tests.support.gateway import CONTACT, Api


def test_it_is_off_by_default_and_what_get_gives_can_be_put(gateway, account):
    settings = gateway.get(f"{account.path}/ai")
    expected = {"enabled": False, "mode": "auto", "wait_seconds": 2, "has_api_key": False}
    assert settings.items() >= expected.items()
    assert gateway.ok("PUT", f"{account.path}/ai", settings) == settings
    account.receive()
    assert gateway.get(f"{account.path}/ai/replies")["data"] == []


def test_put_replaces_and_patch_keeps(gateway, ai, model):
    ai.change(mode="draft")
    assert ai.change(groups=True)["mode"] == "draft"
    least = {"enabled": True, "base_url": model.base_url, "model": "tiny"}
    assert gateway.ok("PUT", ai.path, least).items() >= {"mode": "auto", "groups": False}.items()
    assert model.requests == []


def test_the_key_is_never_shown_nor_stored_in_the_clear(gateway, ai):
    assert KEY not in str([ai.change(model="other"), gateway.get(ai.path), ai.account.read()])
    for file in gateway.data.glob("gateway.db*"):
        assert KEY.encode() not in file.read_bytes()
    assert gateway.get(ai.path)["has_api_key"]
    assert not ai.change(api_key=None)["has_api_key"]


def test_the_key_never_follows_to_another_server(gateway, ai, model):
    elsewhere = {"base_url": f"http://localhost:{model.port}/v1"}
    gateway.post(f"{ai.path}/try", {"message": "Hi", "settings": elsewhere})
    assert ai.change(base_url=f"{model.url}/other")["has_api_key"]
    assert not ai.change(**elsewhere)["has_api_key"]
    ai.ask()
    assert [request.headers["Authorization"] for request in model.requests] == [None, None]


def test_settings_work_as_people_type_them(account, model):
    ai = Ai(
        account,
        model,
        base_url=f" {model.base_url}/chat/completions/?api-version=1 ",
        api_key=f"Bearer {KEY}\n",
        time_zone="america/new york",
        active_hours=[
            {"start": "0:00", "end": "24:00"},
            {"start": "9", "end": "17.30", "days": ["Monday"]},
        ],
        allow=["+1 555 010 0001", CONTACT],
    )
    ai.ask()
    assert model.requests[0].path == "/v1/chat/completions?api-version=1"
    assert model.requests[0].headers["Authorization"] == f"Bearer {KEY}"
    shown = ai.api.get(ai.path)
    assert (shown["time_zone"], shown["allow"]) == (
        "America/New_York",
        [f"{CONTACT}@s.whatsapp.net"],
    )
    assert shown["active_hours"][1] == {"start": "09:00", "end": "17:30", "days": ["mon"]}


def test_a_bad_setting_is_named_and_changes_nothing(gateway, ai):
    before, nine_to_five = gateway.get(ai.path), {"start": "9:00", "end": "17:00"}
    for changes, field, advice in [
        ({"base_url": ""}, "base_url", "Give the endpoint"),
        ({"base_url": "localhost:11434"}, "base_url", "full URL"),
        ({"base_url": "http://[oops/v1"}, "base_url", "full URL"),
        ({"base_url": "http://me:secret@127.0.0.1/v1"}, "base_url", "api_key"),
        ({"model": " "}, "model", "name"),
        ({"api_key": "two\nlines"}, "api_key", "Copy it again"),
        ({"mode": "manual"}, "mode", "auto, draft"),
        ({"time_zone": "../Mars"}, "time_zone", "Europe/Berlin"),
        ({"active_hours": [{"start": "9am", "end": "17:00"}]}, "active_hours[0].start", "24-hour"),
        ({"active_hours": [{"start": "9:00", "end": "24:30"}]}, "active_hours[0].end", "24-hour"),
        ({"active_hours": [nine_to_five | {"days": ["mon-fri"]}]}, "active_hours[0].days", "tue"),
        ({"block": [CONTACT, "Bob"]}, "block[1]", "phone number"),
        ({"extra_body": {"stream": True}}, "extra_body.stream", "Leave it out"),
        ({"system_promt": "Hi"}, "system_promt", "system_prompt"),
    ]:
        (detail,) = gateway.refused(400, "PATCH", ai.path, changes)["details"]
        assert detail["field"] == field
        assert advice in detail["message"]
    assert gateway.get(ai.path) == before


def test_an_endpoint_that_is_no_longer_allowed_is_not_called(new_gateway, model):
    gateway = new_gateway().start()
    ai = Ai(gateway.account(), model)
    gateway.kill()
    gateway.env["GATEWAY_PRIVATE_TARGETS"] = ""
    gateway.start()

    assert "GATEWAY_PRIVATE_TARGETS" in ai.ask(status="failed")["cause"]
    for method, path, body in [
        ("PATCH", "", {"mode": "draft"}),
        ("POST", "/try", {"message": "Hi"}),
    ]:
        error = gateway.refused(400, method, ai.path + path, body)
        assert "GATEWAY_PRIVATE_TARGETS" in error["message"]
    assert not ai.change(enabled=False)["enabled"]
    assert model.requests == []


def test_a_prompt_is_tried_without_saving_or_sending(gateway, account, model):
    model.script = ["<think>Hm</think># Yes"]
    trial = {
        "message": "Rye?",
        "history": [{"role": "user", "content": "Hi"}, {"role": "assistant", "content": "Hello"}],
        "settings": {"base_url": model.base_url, "model": "tiny", "handover_keywords": ["human"]},
    }
    result = gateway.post(f"{account.path}/ai/try", trial)
    assert result.items() >= {"parts": ["*Yes*"], "handover": None, "prompt_tokens": 30}.items()
    assert model.prompts() == [[("user", "Hi"), ("assistant", "Hello"), ("user", "Rye?")]]
    by_keyword = gateway.post(f"{account.path}/ai/try", trial | {"message": "human"})
    assert (by_keyword["handover"], len(model.requests)) == ("keyword", 1)
    assert (account.messages(), gateway.get(f"{account.path}/ai")["model"]) == ([], "")


@pytest.mark.parametrize("status", [401, 503])
def test_a_failed_try_tells_what_the_endpoint_said(gateway, ai, model, status):
    model.script = [(status, {"error": {"message": "Not today"}})]
    error = gateway.refused(409, "POST", f"{ai.path}/try", {"message": "Hi"})
    assert (error["code"], len(model.requests)) == ("AI_ENDPOINT_FAILED", 1)
    assert f"HTTP {status}" in error["message"]
    assert "Not today" in error["message"]


def test_settings_are_for_admins_and_tokens_see_their_own_accounts(gateway, ai, model):
    def client(*scopes, **limits):
        token = gateway.post("/v1/tokens", {"name": "Desk", "scopes": scopes, **limits})["token"]
        return Api(gateway.url, token)

    model.script = [(401, {"error": "For admins' eyes"})]
    ai.ask(status="failed")
    ai.change(mode="draft", handover_keywords=["human"])
    draft = f"{ai.path}/replies/{ai.ask(status='draft')['reply_id']}"
    ai.account.receive("human")
    chat = f"{ai.account.path}/chats/{CONTACT}/ai"

    mighty = client(*SCOPES)
    for method, path in (("GET", ""), ("PUT", ""), ("PATCH", ""), ("POST", "/try")):
        mighty.refused(403, method, ai.path + path)
    assert [r["endpoint_said"] for r in mighty.get("/v1/ai/replies")["data"]] == [None, None]

    reader, stranger = client("messages:read"), client(*SCOPES, account_ids=[gateway.account().id])
    for path in (f"{draft}/approve", f"{draft}/discard", f"{chat}/pause", f"{chat}/resume"):
        reader.refused(403, "POST", path)
        stranger.refused(404, "POST", path)
    for path in ("/v1/ai/replies", "/v1/ai/escalations"):
        assert reader.get(path)["data"]
        assert stranger.get(path)["data"] == []
    client("messages:send").post(f"{draft}/approve")
