from contextlib import closing

import pytest

from tests.support.fake_model import Ai, FakeModel
from tests.support.fake_whisper import FakeWhisper, form_of, outcome, speak
from tests.support.storage import all_rows

HEADERS = {"anthropic-workspace-id": "wrkspc_1", "X-Proxy-Key": "hush-hush-4711"}
SHOWN = HEADERS | {"X-Proxy-Key": "********"}


def test_headers_are_sent_masked_and_kept_only_for_their_server(gateway, account):
    path = f"{account.path}/ai"
    with closing(FakeModel()) as model:
        Ai(account, model, headers=HEADERS)
        assert gateway.ok("PUT", path, gateway.get(path))["headers"] == SHOWN
        assert gateway.patch(path, {"model": "other"})["headers"] == SHOWN
        model.reply = lambda request: (401, {"error": {"message": "Bad key hush-hush-4711"}})
        error = gateway.refused(409, "POST", f"{path}/try", {"message": "Hi"})
    assert {name: model.requests[0].headers[name] for name in HEADERS} == HEADERS
    assert "hush-hush" not in str(error) + str(all_rows(gateway))
    moved = {"base_url": "http://127.0.0.1:9/v1"}
    gateway.refused(400, "PATCH", path, moved | {"headers": SHOWN})
    for wrong in ({"Host": "a"}, {"a": "b\nc"}):
        gateway.refused(400, "PATCH", path, {"headers": wrong})
    assert gateway.patch(path, moved)["headers"] == {}


@pytest.mark.parametrize(
    ("model", "field"), [("gpt-transcribe", "languages[]"), ("whisper-large-v3", "language")]
)
def test_transcription_names_the_language_as_its_model_does(account, model, field):
    with closing(FakeWhisper()) as whisper:
        whisper.use_for(account, model=model, language="pt", headers=HEADERS)
        assert outcome(account, speak(account))["transcript"]
    (request,) = whisper.requests
    assert form_of(request).keys() == {"model", "file", field}
    assert request.headers["X-Proxy-Key"] == HEADERS["X-Proxy-Key"]
