"""Voice notes become text, for bots, for search and for the AI."""

import io
from contextlib import closing

import av
import pytest

from gateway.model.caller import SYSTEM
from gateway.ops.problems.failures import dismiss_failures
from gateway.ops.problems.sources import find_problems
from tests.support import meta_payloads as meta
from tests.support.fake_model import KEY, Ai
from tests.support.fake_whisper import WORDS, FakeWhisper, form_of, outcome, speak
from tests.support.gateway import CONTACT
from tests.support.media_files import picture, sound
from tests.support.meta_accounts import MetaAccount
from tests.support.metrics import Scrape
from tests.support.storage import on_database, write_beside


@pytest.fixture
def whisper():
    with closing(FakeWhisper()) as fake:
        yield fake


def test_settings_are_read_as_typed_and_the_key_stays_with_its_server(gateway, account, whisper):
    path = f"{account.path}/transcription"
    assert gateway.get(path)["enabled"] is False
    typed = {"base_url": f"{whisper.base_url}/audio/transcriptions/", "language": "pt-BR"}
    saved = whisper.use_for(account, api_key=KEY, **typed)
    assert (saved["base_url"], saved["language"]) == (whisper.base_url, "pt")
    assert saved["has_api_key"] and KEY not in str(saved)
    assert gateway.ok("PUT", path, saved) == saved
    assert not gateway.patch(path, {"base_url": "http://127.0.0.1:9/v1"})["has_api_key"]
    refused = gateway.request("PUT", path, saved | {"language": "Portuguese", "model": " "})
    assert [each["field"] for each in refused.json()["error"]["details"]] == ["language", "model"]


def test_a_transcript_follows_its_message_and_is_erased_with_it(gateway, account, whisper, events):
    whisper.use_for(account, api_key=KEY, language="en")
    whisper.script = [(503, b"Loading")]
    whisper.open.clear()
    path = speak(account, 2)
    assert "transcript" not in events.wait_event("message.received")["data"]
    # The search index has the message before it has the transcript.
    assert account.messages(q="pumpernickel") == []
    whisper.open.set()
    told = events.wait_event("message.transcribed")["data"]
    assert told["transcript"] == gateway.get(path)["transcript"] == WORDS
    assert [each["message_id"] for each in account.messages(q="pumper")] == [told["message_id"]]

    request = whisper.requests[1]
    form = {name: part.get_payload(decode=True) for name, part in form_of(request).items()}
    assert (form["model"], form["language"]) == (b"whisper-1", b"en")
    assert av.open(io.BytesIO(form["file"])).format.name == "mp3"
    assert request.headers["Authorization"] == f"Bearer {KEY}"
    settings = gateway.get(f"{account.path}/transcription")
    assert (settings["seconds_used_today"], settings["last_error"]) == (2, None)

    gateway.post("/v1/contacts/erase", {"contact": CONTACT, "account_id": account.id})
    assert account.messages(q="pumpernickel") == []
    assert "pumpernickel" not in str(gateway.get("/v1/events", account_id=account.id))
    assert "pumpernickel" not in gateway.log.read_text()


def test_what_is_too_long_or_damaged_is_not_sent_and_the_admin_sees_why(gateway, graph, whisper):
    def shown(tx):
        problems = find_problems(tx)
        return [(each.summary, each.cause) for each in problems if "transcribed" in each.summary]

    def cause_for(content):
        item = meta.message("audio", {"id": graph.add_media(number, content, "audio/ogg").id})
        account.hear(messages=[item])
        return outcome(account, f"{account.path}/messages/{item['id']}")["transcript_error"]

    account = MetaAccount(gateway, number := graph.add_number()).connected()
    whisper.use_for(account, max_seconds=2)
    assert "max_seconds" in cause_for(sound(6))
    cause = cause_for(b"OggS" + bytes(500))
    assert "damaged" in cause and "max_seconds" not in cause
    assert whisper.requests == []

    summary = "has 2 recordings that were not transcribed"
    assert write_beside(gateway, shown)[0] == [(summary, f"The latest: {cause}")]
    on_database(
        gateway, lambda db: dismiss_failures(db, SYSTEM, account.id, "failed_transcriptions")
    )
    assert write_beside(gateway, shown)[0] == []


def test_the_ai_waits_for_the_words_and_hears_a_keyword(account, whisper, model):
    ai = Ai(account, model, handover_keywords=["human"])
    whisper.use_for(account)
    whisper.script = [WORDS, "A human, please."]
    speak(account)
    assert ai.wait("sent")["text"] == f"Re: [audio] [transcript: {WORDS}]"
    speak(account)
    ai.wait("skipped")
    assert (ai.pause_of()["reason"], len(model.requests)) == ("keyword", 1)


def test_the_ai_answers_when_there_is_no_transcript(gateway, account, whisper, model):
    ai = Ai(account, model)
    whisper.use_for(account, api_key=KEY)
    whisper.script = [(429, {"error": {"type": "insufficient_quota", "message": f"Key {KEY}"}})]
    path = speak(account)
    assert ai.wait("sent")["text"] == "Re: [audio, which you cannot open]"
    assert "Add credit" in gateway.get(path)["transcript_error"]
    assert gateway.get(f"{account.path}/transcription")["last_error"].endswith('"Key [api_key]"')


def test_a_voice_note_and_a_picture_are_waited_for_while_they_download(
    gateway, graph, whisper, model
):
    account = MetaAccount(gateway, graph.add_number()).connected()
    ai = Ai(account, model, vision=True)
    whisper.use_for(account)
    model.script = ["We do"]
    voice = {"id": graph.add_media(account.remote, sound(1), "audio/wav").id, "voice": True}
    photo = {"id": graph.add_media(account.remote, picture(), "image/png").id}
    account.hear(messages=[meta.message("audio", voice), meta.message("image", photo)])
    ai.wait("sent")
    text, image = model.prompts()[0][0][1]
    assert text["text"] == f"[voice note] [transcript: {WORDS}]\n[image]"
    assert image["image_url"]["url"].startswith("data:image/jpeg;base64,")


@pytest.mark.parametrize("groups", [True, False])
def test_groups_are_transcribed_only_if_wanted(account, whisper, groups):
    whisper.use_for(account, groups=groups)
    in_group = speak(account, chat_id="120363000000000001@g.us")
    outcome(account, speak(account))
    if groups:
        assert outcome(account, in_group)["transcript"] == WORDS
    assert len(whisper.requests) == 1 + groups
    assert Scrape(account.api).by("kind", "work_queue")["transcribe"] == 0
