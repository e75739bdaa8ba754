"""The webhook payloads of pywa and RestFB, each addressed to a new account."""

import json

import pytest

from tests.connectors.meta.events import Events
from tests.support.gateway import ROOT
from tests.support.isolation import require_isolation
from tests.support.meta_accounts import MetaAccount

pytestmark = pytest.mark.slow

FOLDER = ROOT.parent / "shared/meta/payloads"
if not FOLDER.is_dir():
    pytest.skip(f"other projects' payloads are not at {FOLDER}", allow_module_level=True)


def received(kind):
    return [f"message.received {kind}"]


SENT = ["message.sent unsupported"]
DELIVERED = [*SENT, "message.delivered unsupported"]
READ = [*DELIVERED, "message.read unsupported"]
FAILED = ["message.failed unsupported"]
REMOVED = ["connection.disconnected"]
REVIEWED = ["template.status_updated"]
REACTION = ["message.reaction reaction"]
ADDED, LEFT = "group.participant_added", "group.participant_removed"
# No event, and kept for admins.
KEPT = "kept"
# No event, and nothing to keep: it is about a state or a message that the account does not have.
QUIET = "quiet"

# Each name once. pywa's are FILE/NAME; RestFB's are file names without their common start.
EXPECTED = [
    (received("text"), "message/text message/reply message/forwarded message/referral"),
    (received("text"), "message/forwarded_many_times ads text text-bsuid"),
    (received("image"), "message/image message/media_with_url image"),
    (received("video"), "message/video video"),
    (received("audio"), "message/audio message/voice audio"),
    (received("document"), "message/document document"),
    (received("sticker"), "message/static_sticker message/animated_sticker sticker"),
    (received("location"), "message/current_location message/chosen_location location"),
    (received("contacts"), "message/contacts contacts contacts2 contacts-request-bsuid"),
    (received("order"), "message/order"),
    (received("system"), "system/phone_number_change system/identity_change system system-bsuid"),
    (received("interactive"), "callback_button/button callback_button/quick_reply"),
    (received("interactive"), "callback_button/quick_reply_without_context"),
    (received("interactive"), "callback_selection/callback callback_selection/description"),
    (received("interactive"), "flow_completion/completion flow_completion/without_flow_token"),
    (received("interactive"), "button interactive-btn interactive-list"),
    (
        received("unsupported"),
        "message/unsupported message/unsupported_with_type error unsupported",
    ),
    (received("unsupported"), "message/interactive_message_with_err"),
    (received("unsupported"), "call_permission_update/accept call_permission_update/reject"),
    (received("unsupported"), "messaging-attachment-unsupported"),
    (REACTION, "message/reaction message/unreaction_empty message/unreaction_no_emoji emoji"),
    (["message.sent text"], "outgoing_message/text"),
    (["message.edited text"], "edited_message/image outgoing_message/edit"),
    (["message.deleted unsupported"], "deleted_message/revoke outgoing_message/delete"),
    (SENT, "message_status/sent message_status/with_tracker status-ui"),
    (DELIVERED, "message_status/delivered status-bsuid"),
    (READ, "message_status/read message_status/played message_status/group status-group-bsuid"),
    (FAILED, "message_status/failed status-errors"),
    ([LEFT, LEFT, ADDED], "group-participants-update"),
    (["call.received"], "call_connect/user_initiated"),
    (REVIEWED, "template_status_update/approved template_status_update/rejected"),
    (REVIEWED, "messageTemplateStatusUpdate-approved messageTemplateStatusUpdate-disabling"),
    (REMOVED, "account_update/account_deleted account_update/account_offboarded"),
    (REMOVED, "account_update/partner_removed account_update/partner_app_uninstalled"),
    (REMOVED, "account_update/partner_removed_wa_app_disconnection"),
    (QUIET, "account_update/account_reconnected account_update/account_disabled"),
    (QUIET, "userIdUpdate messaging-seen"),
    (KEPT, "account_update/account_restriction account_update/account_violation"),
    (KEPT, "account_update/ad_account_linked account_update/mm_api_for_wa_terms_of_service"),
    (KEPT, "account_update/authentication_international_eligibility"),
    (KEPT, "account_update/partner_added account_update/partner_app_installed"),
    (KEPT, "account_update/partner_led_business_verification_status"),
    (KEPT, "account_update/primary_business_location_set account_update/pricing_tiering_update"),
    (KEPT, "accountUpdate-banned accountUpdate-verified accountReviewUpdate"),
    (KEPT, "businessUsernameUpdate-approved phoneNumberNameUpdate phoneNumberQualityUpdate"),
    (KEPT, "call_connect/business_initiated call_status/call_status call_terminate/call_terminate"),
    (KEPT, "template_category_update/marketing template_components_update/element"),
    (KEPT, "template_quality_update/yellow"),
    (KEPT, "user_marketing_preferences/resume user_marketing_preferences/signup"),
    (KEPT, "wh-comments wh-comments-2021 wh-livecomments wh-mentions wh-story_insights"),
]
CASES = {name: expected for expected, names in EXPECTED for name in names.split()}


@pytest.fixture(scope="module")
def payloads():
    require_isolation()
    found = {}
    for path in FOLDER.glob("*pywa/**/*.json"):
        found |= {f"{path.stem}/{name}": one for name, one in json.loads(path.read_text()).items()}
    for path in FOLDER.glob("restfb*/**/*.json"):
        name = path.stem.removeprefix("webhook-").removeprefix("incoming-message-")
        found[name] = json.loads(path.read_text())
    return found


def address_to(remote, payload):
    for entry in payload["entry"]:
        if payload["object"] == "instagram":
            entry["id"] = remote.id
            continue
        for value in (change["value"] for change in entry["changes"]):
            if "metadata" in value:
                value["metadata"]["phone_number_id"] = remote.id
            if "waba_info" in value:
                value["waba_info"]["waba_id"] = remote.business.id
                if "partner_app_id" in value["waba_info"]:
                    value["waba_info"]["partner_app_id"] = remote.app_id
            else:
                entry["id"] = remote.business.id


def test_every_payload_has_its_expectation(payloads):
    assert (sorted(payloads), len(payloads)) == (sorted(CASES), 115)


@pytest.mark.parametrize("name", CASES)
def test_a_payload_gives_its_events_once(payloads, gateway, graph, receiver, name):
    payload, expected = payloads[name], CASES[name]
    remote = graph.add_instagram() if payload["object"] == "instagram" else graph.add_number()
    account = MetaAccount(gateway, remote).connected()
    events = Events(account, receiver)
    address_to(remote, payload)
    assert (account.notify(payload), account.notify(payload)) == (200, 200)

    found = [f"{event} {data.get('type', '')}".strip() for event, data in events.take()]
    counts = account.unhandled()["counts"]
    assert (found or (KEPT if counts else QUIET)) == expected
    assert "unknown_account" not in counts
