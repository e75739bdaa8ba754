"""Answers to a linked device's questions. What is not listed here gets an empty success."""

import json

from tests.support.fakewa import media
from tests.support.fakewa.groups import answer_group_query
from tests.support.fakewa.stanzas import SERVER, Refusal, child, children, node, text_in, user_of


async def answer(server, connection, query):
    """The content of the result. Raises Refusal."""
    device, request = connection.device, next(iter(children(query)), None)
    match query.attrs["xmlns"], request and request.tag:
        case "w:g2", _:
            return await answer_group_query(server, device.phone, query)
        case "encrypt", "count":
            return [node("count", {"value": device.prekeys.qsize()})]
        case "encrypt", "key":
            return [node("list", {}, [_keys(server, user) for user in children(request)])]
        case "encrypt", _:
            for prekey in children(child(query, "list")):
                device.prekeys.put_nowait(prekey)
        case _, "usync":
            users = [_user(server, user) for user in children(child(request, "list"))]
            return [node("usync", {}, [node("list", {}, users)])]
        case _, "media_conn":
            terms = {"auth": "x", "ttl": 3600, "auth_ttl": 3600, "max_buckets": 1}
            return [node("media_conn", terms, [node("host", {"hostname": media.HOST})])]
        case _, "picture" if query.attrs["type"] == "set":
            owner = server.groups.get(query.attrs.get("target"), device.phone)
            owner.picture_bytes = request.content
            return [node("picture", {"id": 2})]
        case "blocklist", _:
            return [_blocklist(device.phone, request)]
        case "status", "privacy":
            return [_status_privacy(device.phone)]
        case "w:mex", _:
            given = json.loads(request.content)["variables"].get("input", {})
            result = _set_about(device.phone, given) if "text" in given else {"data": {}}
            return [node("result", {}, json.dumps(result).encode())]
        case _, "picture":
            return [_picture(server.phones.get(user_of(query.attrs["target"])))]
        case _, "link_code_companion_reg":
            return server.pairing.on_code_request(connection, request)
        case _, "remove-companion-device":
            device.unlinked = True
    return None


def _status_privacy(phone):
    if not phone.status_privacy:
        raise Refusal(404, "item-not-found")
    lists = [
        node(
            "list",
            {"type": mode, "default": "true" if is_default else None},
            [node("user", {"jid": each}) for each in ids],
        )
        for mode, ids, *is_default in phone.status_privacy
    ]
    return node("privacy", {}, lists)


def _set_about(phone, given):
    """A refusal comes inside a successful answer, as GraphQL's do."""
    if code := phone.about_error:
        details = {"error_code": code, "severity": "CRITICAL"}
        return {"data": None, "errors": [{"message": "Refused", "extensions": details}]}
    phone.about = given["text"]
    return {"data": {}}


def _blocklist(phone, item):
    if item:
        change = phone.blocked.add if item.attrs["action"] == "block" else phone.blocked.discard
        change(item.attrs["jid"])
    return node("list", {"dhash": "1"}, [node("item", {"jid": jid}) for jid in phone.blocked])


def _keys(server, user):
    known = server.phones[user_of(user.attrs["jid"])].credentials
    signed = known.signed_pre_key
    signed_key = [
        node("id", {}, signed.key_id.to_bytes(3, "big")),
        node("value", {}, signed.key_pair.public),
        node("signature", {}, signed.signature),
    ]
    parts = [
        node("registration", {}, known.registration_id.to_bytes(4, "big")),
        node("identity", {}, known.signed_identity_key.public),
        node("skey", {}, signed_key),
    ]
    return node("user", {"jid": user.attrs["jid"]}, parts)


def _user(server, user):
    if contact := child(user, "contact"):
        return _look_up(server, text_in(contact))
    phone = server.phones.get(user_of(user.attrs["jid"]))
    devices = node("devices", {}, [node("device-list", {}, [node("device", {"id": 0})])])
    about = [node("status", {}, phone.about.encode())] if phone and phone.about else []
    lid = [node("lid", {"val": phone.lid})] if phone and not phone.withholds_lid else []
    return node("user", user.attrs, phone and [*lid, devices, *about])


def _look_up(server, asked):
    number = user_of(asked).removeprefix("+")
    phone = server.phones.get(number) or server.other_spellings.get(number)
    found = {"jid": phone.lid, "pn_jid": phone.jid} if phone else {"jid": number + SERVER}
    return node(
        "user", found, [node("contact", {"type": "in" if phone else "out"}, asked.encode())]
    )


def _picture(phone):
    if phone is None or phone.picture is None:
        raise Refusal(404, "item-not-found")
    return node("picture", {"id": 1, "url": phone.picture, "type": "image", "direct_path": "/p"})
