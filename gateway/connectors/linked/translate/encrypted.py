"""Opens votes, edits and reactions that are encrypted with the secret of an earlier message.

neonize opens votes alone, and only into hashes; so the gateway keeps a Note for each message.
"""

import hashlib
import itertools
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from google.protobuf.message import DecodeError

from gateway.connectors.linked.library import e2e
from gateway.connectors.linked.translate.context import Note
from gateway.connectors.linked.translate.protobufs import parse
from gateway.model.content import Poll

_VOTE = "Poll Vote"


def open_vote(part: e2e.PollUpdateMessage, note: Note, voter: Sequence[str]) -> Poll | None:
    vote = _open(e2e.PollVoteMessage, part.vote, _VOTE, note, voter)
    return None if vote is None else vote_for(vote, note.poll_question, note.poll_options)


def vote_for(vote: e2e.PollVoteMessage, question: str, options: list[str]) -> Poll:
    selected = [
        option
        for option in options
        if hashlib.sha256(option.encode()).digest() in vote.selectedOptions
    ]
    return Poll(question=question, options=options, selected=selected)


def open_edit(part: e2e.SecretEncryptedMessage, note: Note, editor: Sequence[str]) -> e2e.Message:
    return _open(e2e.Message, part, "Message Edit", note, editor)


def open_reaction(
    part: e2e.EncReactionMessage, note: Note, sender: Sequence[str]
) -> e2e.ReactionMessage:
    return _open(e2e.ReactionMessage, part, "Enc Reaction", note, sender)


def open_comment(part: e2e.EncCommentMessage, note: Note, sender: Sequence[str]) -> e2e.Message:
    return _open(e2e.Message, part, "Enc Comment", note, sender)


def _open(kind: Any, sealed: Any, purpose: str, note: Note, actor: Sequence[str]) -> Any:
    """None when no pairing of the two people's ids gives the key."""
    # Imported here, since many accounts never meet a sealed message.
    from cryptography.exceptions import InvalidTag
    from cryptography.hazmat.primitives.ciphers.aead import AESGCM
    from cryptography.hazmat.primitives.hashes import SHA256
    from cryptography.hazmat.primitives.kdf.hkdf import HKDF

    for author_id, actor_id in itertools.product(note.author, actor):
        use = f"{note.message_id}{author_id}{actor_id}{purpose}".encode()
        cipher = AESGCM(HKDF(SHA256(), 32, None, use).derive(note.secret))
        context = f"{note.message_id}\0{actor_id}".encode() if purpose == _VOTE else None
        with suppress(InvalidTag, ValueError, DecodeError):
            return parse(kind, cipher.decrypt(sealed.encIV, sealed.encPayload, context))
    return None
