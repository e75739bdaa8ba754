"""The HTTP API: routes, access checks, errors and the OpenAPI document."""
