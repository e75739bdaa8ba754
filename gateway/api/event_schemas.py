"""The catalogue's part of the OpenAPI document."""

from typing import Any

import msgspec

from gateway.model.events import CATALOGUE, Envelope

_REFERENCE = "#/components/schemas/{name}"


def describe_events(spec: dict[str, Any]) -> None:
    """Adds a schema for each event, lists them as `webhooks`, and types the feed with them."""
    kinds = [type(event.example) for event in CATALOGUE.values()]
    data_schemas, parts = msgspec.json.schema_components(kinds, ref_template=_REFERENCE)
    schemas = spec["components"]["schemas"] = parts | spec["components"]["schemas"]
    envelope = msgspec.json.schema(Envelope)["$defs"]["Envelope"]
    references, spec["webhooks"] = {}, {}
    for event, data in zip(CATALOGUE.values(), data_schemas, strict=True):
        title = event.name.title().replace(".", "").replace("_", "") + "Event"
        own = {"event": {"type": "string", "const": event.name}, "data": data}
        schemas[title] = envelope | {
            "title": title,
            "description": event.description,
            "properties": envelope["properties"] | own,
        }
        references[event.name] = _REFERENCE.format(name=title)
        content = {"application/json": {"schema": {"$ref": references[event.name]}}}
        spec["webhooks"][event.name] = {
            "post": {
                "summary": event.description,
                "requestBody": {"required": True, "content": content},
                "responses": {"2XX": {"description": "Received. Any other answer is a failure."}},
            }
        }
    schemas["Event"] = {
        "oneOf": [{"$ref": reference} for reference in references.values()],
        "discriminator": {"propertyName": "event", "mapping": references},
    }
    schemas["EventPage"]["properties"]["data"]["items"] = {"$ref": _REFERENCE.format(name="Event")}
