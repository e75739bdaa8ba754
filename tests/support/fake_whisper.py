"""An OpenAI-compatible `/audio/transcriptions` on loopback."""

import threading
from email import message_from_bytes
from pathlib import PurePath

from tests.support.media_files import encoded, sound
from tests.support.receiver import Receiver
from tests.support.waiting import wait_for

WORDS = "Do you have pumpernickel?"
_FORMATS = (".flac", ".mp3", ".mp4", ".mpeg", ".mpga", ".m4a", ".ogg", ".wav", ".webm")


def form_of(request):
    head = f"Content-Type: {request.headers['Content-Type']}\r\n\r\n".encode()
    parts = message_from_bytes(head + request.body).get_payload()
    return {part.get_param("name", header="content-disposition"): part for part in parts}


class FakeWhisper(Receiver):
    """Gives the answers in `script` in turn, and then WORDS. Each waits while `open` is clear."""

    def __init__(self):
        super().__init__(self._answer)
        self.base_url, self.script, self.open = f"{self.url}/v1", [], threading.Event()
        self.open.set()

    def close(self):
        self.open.set()
        super().close()

    def use_for(self, account, **settings):
        usual = {"enabled": True, "base_url": self.base_url, "model": "whisper-1"}
        return account.api.ok("PUT", f"{account.path}/transcription", usual | settings)

    def _answer(self, request):
        if request.path != "/v1/audio/transcriptions":
            return 404, {"error": {"message": "No such route."}}
        if PurePath(form_of(request)["file"].get_filename()).suffix not in _FORMATS:
            return 400, {"error": {"message": "Invalid file format."}}
        answer = self.script.pop(0) if self.script else f" {WORDS}"
        self.open.wait()
        return (200, {"text": answer}) if isinstance(answer, str) else answer


def speak(account, seconds=1, **fields):
    """Someone sends audio. Returns the message's path."""
    file = encoded(sound(seconds), mime_type="audio/wav")
    message = account.receive(None, type="audio", media=file, **fields)
    return f"{account.path}/messages/{message['message_id']}"


def outcome(account, path):
    """The message, once it has its transcript or never will."""

    def find():
        message = account.api.get(path)
        return message.keys() & {"transcript", "transcript_error"} and message

    return wait_for(find, "the end of a transcription")
