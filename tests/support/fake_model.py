"""An OpenAI-compatible endpoint on loopback, and the AI side of an account that uses it."""

import threading

from tests.support.gateway import CONTACT
from tests.support.receiver import Receiver
from tests.support.waiting import wait_for

KEY = "sk-test-5f1c9a7e3b"
USAGE = {"prompt_tokens": 30, "completion_tokens": 10}


def completion(content, finish_reason="stop", usage=USAGE, **message):
    message = {"role": "assistant", "content": content, **message}
    choice = {"index": 0, "message": message, "finish_reason": finish_reason}
    return 200, {"object": "chat.completion", "choices": [choice], "usage": usage}


class FakeModel(Receiver):
    """Gives the answers in `script` in turn, and after them "Re: " and the customer's last turn.

    An answer is a text, or what a Receiver can reply. After `hold()`, each waits for `release()`.
    """

    def __init__(self):
        super().__init__(self._answer)
        self.base_url, self.script = f"{self.url}/v1", []
        self._released = threading.Event()
        self.release()

    def hold(self):
        self._released.clear()

    def release(self):
        self._released.set()

    def close(self):
        self.release()
        super().close()

    def prompts(self):
        """Each request's turns as (role, content), without the system prompt."""
        return [
            [(turn["role"], turn["content"]) for turn in turns if turn["role"] != "system"]
            for turns in (request.json["messages"] for request in list(self.requests))
        ]

    def _answer(self, request):
        if request.path.partition("?")[0] != "/v1/chat/completions":
            return 404, {"error": {"message": "No such route."}}
        turns = request.json["messages"]
        roles = [turn["role"] for turn in turns[turns[0]["role"] == "system" :]]
        if roles != ["user", "assistant"] * (len(roles) // 2) + ["user"]:
            return 400, {"error": {"message": "Roles must alternate, from user to user."}}
        answer = self.script.pop(0) if self.script else f"Re: {turns[-1]['content']}"
        self._released.wait()
        return completion(answer) if isinstance(answer, str) else answer


class Ai:
    """Switches an account's AI on. It does not wait for further messages unless told to."""

    def __init__(self, account, model, /, **settings):
        self.account, self.api, self.path = account, account.api, f"{account.path}/ai"
        usual = {"enabled": True, "base_url": model.base_url, "api_key": KEY, "model": "tiny"}
        usual |= {"system_prompt": "You sell bread.", "wait_seconds": 0}
        self.api.ok("PUT", self.path, usual | settings)

    def change(self, **settings):
        return self.api.patch(self.path, settings)

    def replies(self, **params):
        """Oldest first. A message that is going to be answered has one as soon as it is stored."""
        return self.api.get(f"{self.path}/replies", **params)["data"][::-1]

    def wait(self, status, count=1):
        """The latest reply with that status, once there are `count`."""
        return wait_for(lambda: self.replies(status=status)[count - 1 :], f"{count} {status}")[-1]

    def ask(self, body="Hello", *sender, status="sent", **fields):
        """Someone writes. Returns the reply to that, once it has the status."""
        message_id = self.account.receive(body, *sender, **fields)["message_id"]

        def find():
            return [r for r in self.replies(status=status) if r["in_reply_to"] == message_id]

        return wait_for(find, f"a {status} reply to {body[:40]!r}")[0]

    def said(self):
        """The texts that the AI has queued, oldest first."""
        return [m["body"] for m in self.account.messages(limit=200)[::-1] if m["origin"] == "ai"]

    def pause_of(self, chat=CONTACT):
        return self.api.get(f"{self.account.path}/chats/{chat}")["ai_pause"]

    def pause(self, chat=CONTACT, **body):
        return self.api.post(f"{self.account.path}/chats/{chat}/ai/pause", body or None)

    def resume(self, chat=CONTACT):
        return self.api.post(f"{self.account.path}/chats/{chat}/ai/resume")
