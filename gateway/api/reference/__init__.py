"""The API reference: Swagger UI, and the words that the OpenAPI document shows in it."""
