import pytest

from tests.support import meta_payloads as meta
from tests.support.graph_objects import GraphError
from tests.support.waiting import wait_for

BODY = [{"type": "BODY", "text": "Your order is on its way."}]
NEW = {"name": "shipped", "language": "en_US", "category": "UTILITY", "components": BODY}


def names(cloud, **params):
    listed = cloud.api.get(f"{cloud.path}/templates", **params)["data"]
    return [(template["name"], template["language"]) for template in listed]


def test_a_template_is_created_listed_and_deleted(gateway, cloud):
    path = f"{cloud.path}/templates"
    answer = gateway.request("POST", path, NEW | {"language": "en-us", "category": "utility"})
    assert answer.status_code == 201
    created = answer.json()
    assert created == NEW | {"id": created["id"], "status": "PENDING", "rejected_reason": None}
    assert gateway.get(path) == {"data": [created], "next_cursor": None}
    assert names(cloud, status="approved") == []

    gateway.post(path, NEW | {"language": "de"})
    gateway.post(path, NEW | {"name": "shipped_late"})
    gateway.delete(f"{path}/shipped?language=de")
    assert names(cloud) == [("shipped", "en_US"), ("shipped_late", "en_US")]
    assert gateway.request("DELETE", f"{path}/shipped").status_code == 204
    assert names(cloud) == [("shipped_late", "en_US")]
    gateway.refused(404, "DELETE", f"{path}/shipped")


def test_the_list_is_paged(gateway, cloud):
    stored = [NEW | {"id": str(n), "status": "APPROVED"} for n in range(5)]
    cloud.remote.business.templates += stored
    pages = [gateway.get(f"{cloud.path}/templates", limit=2)]
    while cursor := pages[-1]["next_cursor"]:
        pages.append(gateway.get(f"{cloud.path}/templates", limit=2, cursor=cursor))
    ids = [[template["id"] for template in page["data"]] for page in pages]
    assert ids == [["0", "1"], ["2", "3"], ["4"]]


@pytest.mark.parametrize(
    "wrong", [{"name": "Order Shipped"}, {"language": "English"}, {"category": "NEWS"}]
)
def test_a_field_that_meta_would_refuse_is_named(gateway, cloud, wrong):
    error = gateway.refused(400, "POST", f"{cloud.path}/templates", NEW | wrong)
    assert [detail["field"] for detail in error["details"]] == list(wrong)


def test_metas_refusals_and_limits_come_back_in_its_words(gateway, cloud):
    path = f"{cloud.path}/templates"
    gateway.post(path, NEW)
    assert "already exists" in gateway.refused(400, "POST", path, NEW)["message"]
    cloud.remote.business.fail_next(GraphError(80008, "Too many calls"), edge="message_templates")
    assert "Too many calls" in gateway.refused(503, "GET", path)["message"]


def test_other_providers_have_no_templates(gateway, account):
    error = gateway.refused(400, "GET", f"{account.path}/templates")
    assert (error["code"], "cloud" in error["message"]) == ("UNSUPPORTED_BY_PROVIDER", True)


def test_a_template_that_is_sent_by_name_gets_its_text(cloud):
    parts = [{"type": "BODY", "text": "{{2}} for {{1}}?"}]
    parts += [{"type": "BUTTONS", "buttons": [{"type": "QUICK_REPLY", "text": "Yes please"}]}]
    cloud.remote.business.templates += [
        NEW | {"id": "1", "status": "APPROVED", "components": parts}
    ]
    price = {"type": "currency", "currency": {"fallback_value": "$4"}}
    values = [{"type": "body", "parameters": [price, {"type": "text", "text": "Rye"}]}]
    template = {"name": "shipped", "language": "en_US", "components": values}
    message = cloud.send(None, type="template", template=template)
    assert cloud.wait_message(message, "sent")["body"] == "Rye for $4?\n\n[Yes please]"
    assert [each["message_id"] for each in cloud.messages(q="Rye")] == [message["message_id"]]


def test_a_template_has_its_text_when_the_receipt_comes_first(cloud, receiver):
    def receipt_first(request):
        answer = accept(request)
        ours = {"biz_opaque_callback_data": request.json()["biz_opaque_callback_data"]}
        cloud.hear(statuses=[meta.status(answer["messages"][0]["id"], "delivered", **ours)])
        return answer

    parts = [{"type": "BODY", "text": "Shall we deliver today?"}]
    cloud.remote.business.templates += [
        NEW | {"id": "1", "status": "APPROVED", "components": parts}
    ]
    accept, cloud.remote.on_post_messages = cloud.remote.on_post_messages, receipt_first
    cloud.webhook(receiver.url, ["message.sent"])
    cloud.send(None, type="template", template={"name": "shipped", "language": "en_US"})
    (request,) = wait_for(lambda: receiver.requests, "the event")
    assert b"Shall we deliver today?" in request.body
