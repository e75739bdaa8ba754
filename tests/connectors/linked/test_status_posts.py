"""A status post reaches exactly the people whom the phone allows, or is refused."""

import sqlite3
from contextlib import closing

import pytest

from tests.support.fakewa.stanzas import child, children, user_of
from tests.support.media_files import encoded, picture

NOT_ON_WHATSAPP = "15559990000@s.whatsapp.net"


@pytest.fixture
def save(gateway, linked):
    """Replaces the address book. whatsmeow fills it from app state, which the fake lacks."""

    def save(*ids):
        path = gateway.data / "accounts" / linked.id / "store.db"
        with closing(sqlite3.connect(path)) as store, store:
            store.execute("DELETE FROM whatsmeow_contacts")
            store.executemany(
                "INSERT INTO whatsmeow_contacts (our_jid, their_jid, full_name)"
                " SELECT jid, ?, 'Saved' FROM whatsmeow_device",
                [[each] for each in ids],
            )

    return save


@pytest.fixture
def post(linked, whatsapp):
    """Gives the other phones that got the post, or the refusal's text."""

    def post(*privacy, **body):
        phone, before = linked.phone, len(linked.phone.device.stanzas("message"))
        phone.status_privacy = privacy
        answer = linked.api.request("POST", f"{linked.path}/status-posts", body or {"body": "Hi"})
        sent = phone.device.stanzas("message")[before:]
        if answer.status_code != 201:
            error = answer.json()["error"]
            assert (answer.status_code, error["code"], sent) == (409, "REFUSED_BY_PROVIDER", [])
            return error["message"]
        copies = children(child(sent[0], "participants"), "to")
        reached = {whatsapp.phones[user_of(each.attrs["jid"])] for each in copies} - {phone}
        assert all(each.receive().text == "Hi" for each in reached)
        return reached

    return post


def test_a_post_that_nobody_would_see_is_refused(linked, contact, save, post):
    me = linked.phone
    contact.send(me, "A profile name does not make me a saved contact")
    assert "not shared any saved contacts" in post()
    assert "not shared any saved" in post(type="image", media=encoded(picture()))
    assert not me.device.stanzas("iq", xmlns="w:m")
    assert "is empty" in post(("whitelist", []))
    assert "is empty" in post(("whitelist", [me.lid]))
    assert "is on WhatsApp" in post(("whitelist", [NOT_ON_WHATSAPP]))
    save(me.jid)
    assert "not shared any saved contacts" in post(("contacts", []))
    save(me.jid, contact.jid)
    assert "excludes every saved contact" in post(("blacklist", [contact.jid]))
    assert post(("contacts", [])) == {contact}


@pytest.mark.slow
def test_an_excluded_person_gets_no_post_under_either_id(whatsapp, save, post):
    for saved_as in (["jid"], ["lid"], ["jid", "lid"]):
        for excluded_as in (["jid"], ["lid"], ["jid", "lid"]):
            friend, rival = whatsapp.phone(), whatsapp.phone()
            save(friend.jid, NOT_ON_WHATSAPP, *(getattr(rival, each) for each in saved_as))
            # The device knows the rival's other id only the second time.
            for _ in range(2):
                outcome = post(("blacklist", [getattr(rival, each) for each in excluded_as]))
                if set(saved_as) <= set(excluded_as):
                    assert outcome == {friend}
                else:
                    assert "reach 1 of the people whom Status privacy excludes" in outcome
                    assert "Only share with" in outcome


def test_each_mode_of_privacy(linked, whatsapp, contact, save, post):
    other, stranger = whatsapp.phone(), whatsapp.phone()
    save(contact.jid, other.jid)
    assert post() == post(("blacklist", [stranger.lid])) == {contact, other}
    assert post(("whitelist", [contact.lid])) == post(("whitelist", [contact.jid])) == {contact}
    assert post(("blacklist", [other.lid]), ("whitelist", [other.lid], "default")) == {other}
    assert "cannot read" in post(("blacklist", []), ("whitelist", [other.lid]))
    assert "cannot read" in post(("a_newer_mode", [other.lid]))

    linked.phone.blocked.add(other.lid)
    assert "has blocked" in post()
    assert "has blocked" in post(("whitelist", [other.jid]))
    assert post(("blacklist", [other.jid])) == {contact}


@pytest.mark.slow
def test_a_contact_who_may_be_the_excluded_one_stops_the_post(whatsapp, contact, save, post):
    contact.withholds_lid = True
    save(contact.jid)
    assert "cannot rule out" in post(("blacklist", [contact.lid]))
