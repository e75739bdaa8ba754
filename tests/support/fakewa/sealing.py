"""Votes and edits, which a phone encrypts with the secret of the message they belong to."""

import hashlib
import secrets

from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from tests.support.fakewa.stanzas import Message


def option_hashes(*options):
    return [hashlib.sha256(option.encode()).digest() for option in options]


def vote(poll_id, secret, author, voter, *options):
    choice = Message.PollVoteMessage(selectedOptions=option_hashes(*options))
    cipher = _cipher(secret, poll_id, author, voter, "Poll Vote")
    sealed = _seal(cipher, choice, f"{poll_id}\0{voter.lid}".encode())
    key = {"id": poll_id, "remoteJid": author.lid, "fromMe": False}
    return Message(pollUpdateMessage={"pollCreationMessageKey": key, "vote": sealed})


def read_vote(message, secret, author, voter):
    """The hashes of the options chosen."""
    update = message.pollUpdateMessage
    poll_id = update.pollCreationMessageKey.id
    data = _cipher(secret, poll_id, author, voter, "Poll Vote").decrypt(
        update.vote.encIv, update.vote.encPayload, f"{poll_id}\0{voter.lid}".encode()
    )
    return list(Message.PollVoteMessage.FromString(data).selectedOptions)


def edit(message_id, secret, author, text):
    key = {"id": message_id, "fromMe": True}
    change = {"type": "MESSAGE_EDIT", "key": key, "editedMessage": {"conversation": text}}
    cipher = _cipher(secret, message_id, author, author, "Message Edit")
    sealed = _seal(cipher, Message(protocolMessage=change), None)
    target = {"targetMessageKey": key, "secretEncType": "MESSAGE_EDIT"}
    return Message(secretEncryptedMessage=target | sealed)


def _cipher(secret, message_id, author, actor, purpose):
    context = f"{message_id}{author.lid}{actor.lid}{purpose}".encode()
    return AESGCM(HKDF(SHA256(), 32, None, context).derive(secret))


def _seal(cipher, content, context):
    nonce = secrets.token_bytes(12)
    return {
        "encIv": nonce,
        "encPayload": cipher.encrypt(nonce, content.SerializeToString(), context),
    }
