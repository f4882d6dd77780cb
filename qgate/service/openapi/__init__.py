"""The OpenAPI document that describes the routes."""
