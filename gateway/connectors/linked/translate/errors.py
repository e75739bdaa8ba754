"""What whatsmeow's errors mean. neonize passes on their text alone."""

import re

from gateway.model.failures import ConnectorError, later, offline, refused, unknown

_NOT_IN_GROUP = "This number is not in that group, or the group does not exist."
_NOT_ALLOWED = "WhatsApp does not allow this. In a group, the number may have to be an admin."
_REFUSALS = [
    (r"group does not exist|not participating in that group", "not_found", _NOT_IN_GROUP),
    (
        r"invite link (has been revoked|is not valid)",
        "not_found",
        "This invite link does not work.",
    ),
    (r"status 404", "not_found", "WhatsApp does not know this chat."),
    (r"status 40[13]|don't have the permission", "not_allowed", _NOT_ALLOWED),
    (r"no LID found", "not_on_whatsapp", "This number is not on WhatsApp."),
    (r"status code (403|404|410)", "media_expired", "WhatsApp no longer has this file."),
    (r"hash of|media hmac|path does not|no url", "media_damaged", "The file is damaged."),
    (r"secret key not found", "poll_unknown", "This device has not received that poll."),
    (
        r"server returned error 463",
        "restricted",
        "WhatsApp does not let this number start new chats.",
    ),
    (r"server returned error|(status|graphql error:) 4\d\d", "rejected", "WhatsApp refused this."),
]
# A send that fails with one of these has written nothing to the socket.
_BEFORE_SENDING = re.compile(
    r"failed to (get|fetch|prefetch|encrypt|marshal|process|save|create)"
    r"|failed to send message node: websocket not connected"
    r"|no app state keys found"
    r"|the store doesn't contain a device JID"
)
_OFFLINE = re.compile(r"websocket (not connected|disconnected)|doesn't contain a device JID")


def failure_for(text: str, *, committed: bool) -> ConnectorError:
    """`committed` says that the call which failed was one that changes something."""
    if re.search(r"(status|returned error|graphql error:) 429", text):
        return later("rate_limited", "This number reached WhatsApp's rate limit. Try again later.")
    for pattern, code, title in _REFUSALS:
        if re.search(pattern, text):
            return refused(code, title, text)
    if committed and not _BEFORE_SENDING.match(text):
        return unknown("unconfirmed", f"WhatsApp did not confirm this: {text}.")
    if _OFFLINE.search(text):
        return offline()
    return later("unavailable", f"WhatsApp did not answer: {text}.")


def pair_code_failure(text: str) -> ConnectorError:
    status = found[1] if (found := re.search(r"status (\d{3})", text)) else ""
    if status == "429":
        return later(
            "rate_limited",
            "WhatsApp gives this number no more pair codes for now. Wait, or scan the QR code.",
        )
    if status.startswith("4"):
        return refused(
            "rejected",
            f"WhatsApp refused to give a pair code ({status}). Check that the number is the one "
            "in the phone's WhatsApp, with its country code, or scan the QR code.",
        )
    return later("unavailable", "WhatsApp gave no pair code. Try again, or scan the QR code.")
