import pytest

from tests.support.fake_model import Ai


@pytest.fixture
def ai(account, model):
    return Ai(account, model, mode="draft")


def path_of(ai, reply):
    return f"{ai.path}/replies/{reply['reply_id']}"


def test_a_draft_waits_until_it_is_approved_and_goes_once(ai, events):
    draft = ai.ask(status="draft")
    events.wait_event("ai.reply.generated", draft=True, reply_id=draft["reply_id"])
    assert ai.said() == []
    assert ai.api.get("/v1/ai/replies", status="draft")["data"] == [draft]

    assert ai.api.post(f"{path_of(ai, draft)}/approve")["approved_by"]
    events.wait_event("ai.reply.sent", text="Re: Hello")
    assert ai.api.refused(409, "POST", f"{path_of(ai, draft)}/approve")["code"] == "NOT_A_DRAFT"
    assert (ai.said(), ai.pause_of()) == (["Re: Hello"], None)


def test_a_draft_is_edited_and_the_model_sees_what_was_sent(ai, model):
    path = path_of(ai, ai.ask(status="draft"))
    assert ai.api.patch(path, {"text": "First try"})["text"] == "First try"
    for text in (" ", "x" * 16_001):
        ai.api.refused(400, "POST", f"{path}/approve", {"text": text})
    ai.api.refused(400, "POST", f"{path}/approve", {"txt": "Typo"})
    assert ai.api.get(path)["text"] == "First try"

    ai.api.post(f"{path}/approve", {"text": "Better"})
    ai.ask("Next", status="draft")
    assert ai.said() == ["Better"]
    assert model.prompts()[-1][1] == ("assistant", "Better")


def test_a_discarded_draft_is_never_sent(ai):
    path = path_of(ai, ai.ask(status="draft"))
    assert ai.api.post(f"{path}/discard")["status"] == "discarded"
    ai.api.refused(409, "POST", f"{path}/approve")
    assert ai.said() == []


def test_a_newer_draft_replaces_the_chats_older_one(ai):
    ai.change(history_messages=0)
    older = ai.ask("One", status="draft")
    assert ai.ask("Two", status="draft")["text"] == "Re: One\nTwo"
    assert "newer" in ai.api.refused(409, "POST", f"{path_of(ai, older)}/approve")["message"]


def test_nothing_goes_without_approval_not_even_on_a_hand_over(ai, model):
    ai.change(handover_keywords=["human"], handover_message="A colleague will write.")
    model.script = ["[HANDOVER]"]
    draft = ai.ask(status="draft")
    ai.account.receive("human", "15550100002")
    assert (ai.said(), ai.pause_of()["reason"]) == ([], "model")
    ai.api.post(f"{path_of(ai, draft)}/approve")
    assert ai.wait("sent")["text"] == "A colleague will write."


def test_a_reply_is_found_under_its_own_account_alone(gateway, ai):
    reply_id = ai.ask(status="draft")["reply_id"]
    elsewhere = f"{gateway.account().path}/ai/replies/{reply_id}/approve"
    assert gateway.refused(404, "POST", elsewhere)["code"] == "REPLY_NOT_FOUND"
