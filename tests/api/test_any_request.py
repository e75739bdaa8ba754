"""schemathesis makes requests, valid and not, from the OpenAPI file. None may cause a 500."""

from contextlib import suppress

import pytest
import schemathesis
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from hypothesis.errors import Unsatisfiable
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import content_type_conformance, response_schema_conformance

from tests.support.gateway import CONTACT, NOWHERE
from tests.support.isolation import require_isolation

pytestmark = pytest.mark.slow

CHECKS = (not_a_server_error, content_type_conformance, response_schema_conformance)
# These wait for events, by design.
WAITING = ("/v1/events/stream",)


def real_ids(gateway):
    """So that requests get past the 404."""
    account = gateway.account()
    webhook, message = account.webhook(NOWHERE, retry_count=0), account.receive()
    return {
        "account_id": account.id,
        "webhook_id": webhook["id"],
        "message_id": message["message_id"],
        "chat_id": message["chat_id"],
        "group_id": gateway.post(
            f"{account.path}/groups", {"name": "Team", "participants": [CONTACT]}
        )["chat_id"],
        "delivery_id": account.deliveries()[0]["id"],
    }


@pytest.mark.timeout(900)
@pytest.mark.parametrize("mode", GenerationMode)
def test_no_request_breaks_the_server_or_its_schema(new_gateway, mode, pytestconfig):
    require_isolation()  # Some of the generated values are URLs.
    gateway = new_gateway().start()
    schema = schemathesis.openapi.from_dict(gateway.get("/schema/openapi.json"))
    operations = [each.ok() for each in schema.get_all_operations()]
    assert len(operations) > 80
    ids = real_ids(gateway)

    def try_out(operation):
        @settings(max_examples=pytestconfig.getoption("--examples"), phases=[Phase.generate])
        @given(operation.as_strategy(generation_mode=mode), st.integers(0, 4))
        def request(case, made_up):
            known = ids.keys() & (case.path_parameters or {}).keys()
            if known and made_up != 4:
                case.path_parameters |= {name: ids[name] for name in known}
            if operation.path == "/v1/events":
                case.query = {**(case.query or {}), "wait": 0}
            authorization = {"Authorization": f"Bearer {gateway.token}"}
            case.call_and_validate(base_url=gateway.url, headers=authorization, checks=CHECKS)

        with suppress(Unsatisfiable):  # Some routes have no input that could be invalid.
            request()

    for operation in operations:
        if operation.path not in WAITING:
            try_out(operation)
        if operation.method == "delete" or operation.path.endswith(("/disconnect", "/leave")):
            ids = real_ids(gateway)
