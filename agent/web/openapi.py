"""The OpenAPI document, made from the same declarations as the routes."""

from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from agent.web.bodies import Refusal
from agent.web.routes import MOST_BODY_BYTES, HttpRoute

_SCHEMAS = "#/components/schemas/{model}"
_REFUSALS = {
    400: "The request breaks a rule, which the reply names.",
    401: "A login is needed, or the one given is wrong.",
    403: "The login is a viewer's, the host name is not ours, or the request comes from another site.",
    409: "It cannot be done now, as when the advice has changed since it was read.",
    413: f"The body is larger than {MOST_BODY_BYTES} bytes.",
    415: "The body is not declared as application/json.",
    429: "Too many failed logins.",
}


def _json(*models: type[BaseModel]) -> dict[str, Any]:
    refs = [{"$ref": _SCHEMAS.format(model=model.__name__)} for model in models]
    return {"application/json": {"schema": refs[0] if len(refs) == 1 else {"oneOf": refs}}}


def _responses(route: HttpRoute) -> dict[str, Any]:
    content = {route.gives: {}} if isinstance(route.gives, str) else _json(*route.gives)
    responses: dict[str, Any] = {"200": {"description": "Success.", "content": content}}
    for status in _REFUSALS if route.method == "POST" else (400, 401, 403, 409, 429):
        responses[str(status)] = {"$ref": f"#/components/responses/{status}"}
    if route.path == "/healthz":
        responses["503"] = {"description": "Not healthy.", "content": content}
    return responses


def _operation(route: HttpRoute) -> dict[str, Any]:
    logins: list[dict[str, list[str]]] = [{"basic": []}, {"session": []}]
    operation: dict[str, Any] = {
        "operationId": route.handler.__name__,
        "summary": route.handler.__doc__,
        "security": logins if route.needs == "operator" else [{}, *logins],
        "responses": _responses(route),
    }
    if route.takes and route.method == "GET":
        schema = route.takes.model_json_schema()
        operation["parameters"] = [
            {"name": name, "in": "query", "required": name in schema.get("required", ()), "schema": rule}
            for name, rule in schema["properties"].items()
        ]
    elif route.takes:
        operation["requestBody"] = {"required": True, "content": _json(route.takes)}
    return operation


def document(routes: Sequence[HttpRoute], cookie: str) -> dict[str, Any]:
    models: list[type[BaseModel]] = [Refusal]
    paths: dict[str, dict[str, Any]] = {}
    for route in routes:
        paths.setdefault(route.path, {})[route.method.lower()] = _operation(route)
        models += [] if isinstance(route.gives, str) else route.gives
        models += [route.takes] if route.takes and route.method != "GET" else []
    _, schemas = models_json_schema([(model, "validation") for model in models], ref_template=_SCHEMAS)
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "sitepilot",
            "version": version("sitepilot"),
            "description": "Reading needs a login only where the site says so. Changes need an operator's.",
        },
        "paths": paths,
        "components": {
            "schemas": schemas["$defs"],
            "responses": {
                str(status): {"description": text, "content": _json(Refusal)}
                for status, text in _REFUSALS.items()
            },
            "securitySchemes": {
                "basic": {"type": "http", "scheme": "basic"},
                "session": {"type": "apiKey", "in": "cookie", "name": cookie},
            },
        },
    }
