"""The promises. Each check gives the cases that break its own."""

from collections import Counter, defaultdict

from tests.bench.faults.traffic import ordered_chats

_EVENTS_OF_STATUS = {
    "sent": ["message.sent"],
    "read": ["message.sent", "message.delivered", "message.read"],
    "unknown": ["message.unknown"],
}


def missing_events(evidence):
    arrived = {
        webhook: {(each.type, key) for each in arrivals for key in each[2:]}
        for webhook, arrivals in evidence.arrivals.items()
    }
    chosen = set(ordered_chats())
    for wa_id, message in evidence.expected.items():
        for webhook in ("all", "ordered") if message.chat in chosen else ("all",):
            if (message.event, wa_id) not in arrived[webhook]:
                yield f"{message.event} of {wa_id} at {webhook}"
    for message in evidence.stored:
        is_send = message["origin"] == "api"
        names = _EVENTS_OF_STATUS.get(message["status"], ()) if is_send else ()
        for name in ["message.received"] if _is_to_linked(message) else names:
            if (name, message["message_id"]) not in arrived["all"]:
                yield f"{name} of {message['body']}"


def doubled_events(evidence):
    """A delivery may be repeated, but then it is the same event, with the same id."""
    events = {each for each in evidence.arrivals["all"] if each.type != "message.edited"}
    counts = Counter((each.type, each.wa_message_id or each.message_id) for each in events)
    return [key for key, count in counts.items() if count > 1]


def events_out_of_order(evidence):
    own = [
        each.wa_message_id
        for each in evidence.arrivals["ordered"]
        if (message := evidence.expected.get(each.wa_message_id)) and message.event == each.type
    ]
    return _overtaken(own, {wa_id: each.chat for wa_id, each in evidence.expected.items()})


def wrongly_stored(evidence):
    by_wa_id = {each["wa_message_id"]: each for each in evidence.stored}
    for wa_id, message in evidence.expected.items():
        found = by_wa_id.get(wa_id)
        state = found and (found["type"], found["body"], bool(found.get("deleted_at")))
        if state != (message.type, message.body, message.body is None):
            yield f"{wa_id} is {state}"
    for message in evidence.stored:
        is_known = message["origin"] == "api" or message["wa_message_id"] in evidence.expected
        if not (is_known or _is_to_linked(message)):
            yield f"nobody sent {message['wa_message_id']}"
        if message["body"] in evidence.read_by_recipient and message["status"] != "read":
            yield f"{message['body']} was read, and is {message['status']}"


def sent_twice(evidence):
    return [body for body, count in Counter(evidence.reached).items() if count > 1]


def lost_sends(evidence):
    """Nothing refuses a send here, so each one went, or is marked as cut off."""
    reached, statuses = set(evidence.reached), defaultdict(list)
    for message in _sends(evidence):
        statuses[message["body"]].append(message["status"])
    for body in evidence.sends:
        went = body in reached and statuses[body] in (["sent"], ["delivered"], ["read"])
        if not (went or statuses[body] == ["unknown"]):
            yield f"{body} is {statuses[body]}, and {'went' if body in reached else 'did not go'}"


def sends_out_of_order(evidence):
    """One that was cut off may still be on its way when the next one goes."""
    cut_off = {each["body"] for each in _sends(evidence) if each["status"] == "unknown"}
    return _overtaken([body for body in evidence.reached if body not in cut_off], evidence.sends)


def missing_files(evidence):
    for wa_id, message in evidence.expected.items():
        if message.file and evidence.files.get(wa_id) != (message.file, message.file):
            yield wa_id


CHECKS = {
    "Each accepted event arrived": missing_events,
    "Each message's own event came once": doubled_events,
    "The ordered webhook kept each chat's order": events_out_of_order,
    "Each message is stored as it should be": wrongly_stored,
    "No send went twice": sent_twice,
    "Each send went, or is marked as cut off": lost_sends,
    "Sends kept each chat's order": sends_out_of_order,
    "No file is missing": missing_files,
    "Nothing is still queued": lambda evidence: evidence.unfinished,
    "It recovered by itself from each fault": lambda evidence: evidence.stalls,
    "It refused only while storage was down": lambda evidence: evidence.errors,
    "/readyz is 200": lambda evidence: [] if evidence.is_ready else ["it is not"],
}


def broken_promises(evidence):
    return {promise: list(check(evidence)) for promise, check in CHECKS.items()}


def figures(evidence):
    delivered = sum(map(len, evidence.arrivals.values()))
    distinct = sum(len(set(arrivals)) for arrivals in evidence.arrivals.values())
    linked = sum(map(_is_to_linked, evidence.stored))
    return {
        "Seconds": round(evidence.seconds),
        "Messages from Meta": len(evidence.expected),
        "Deliveries": distinct,
        "Deliveries that were repeated": delivered - distinct,
        "Files": len(evidence.files),
        "Sends": Counter(each["status"] for each in _sends(evidence)),
        "Messages to the linked number": len(evidence.to_linked),
        "Of those, lost before they were accepted": len(evidence.to_linked) - linked,
        "Refusals, by status": evidence.refusals,
        "Tracebacks in the log": evidence.tracebacks,
    }


def _sends(evidence):
    return [each for each in evidence.stored if each["origin"] == "api"]


def _is_to_linked(message):
    return (message["body"] or "").startswith("linked ")


def _overtaken(seen, lines):
    """`lines` gives each item's line, in the right order. Only an item's first coming counts."""
    places, furthest = {item: place for place, item in enumerate(lines)}, {}
    for item in dict.fromkeys(seen):
        if places[item] < furthest.get(lines[item], -1):
            yield item
        else:
            furthest[lines[item]] = places[item]
