"""The JSON Schema of the site file, for editors. It is derived from the models and their docstrings."""

import ast
import inspect
import json
import sys
from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import Any, get_args

from pydantic import BeforeValidator
from pydantic.json_schema import GenerateJsonSchema

from agent.files.keys import Tag
from agent.files.settings.opcua import Endpoints
from agent.files.settings.orders import CellValue
from agent.files.site import SiteFile
from models.schema import ONE_OR_MANY, LocalTime, Weight
from models.site.areas import AS_TABLE
from models.site.varying import TimeOfDay

Schema = dict[str, Any]
DRAFT = "http://json-schema.org/draft-07/schema#"
"""The newest draft that the editors' TOML support understands."""


def _reader(annotated: Any) -> Callable[..., Any]:
    return next(part.func for part in get_args(annotated) if isinstance(part, BeforeValidator))


_WRITTEN_AS: dict[Callable[..., Any], Callable[[Schema], Schema]] = {
    ONE_OR_MANY.func: lambda many: {"anyOf": [many["items"], many]},
    AS_TABLE.func: lambda table: {"anyOf": [{"type": "number", "minimum": 0}, table]},
    _reader(Tag): lambda table: {"anyOf": [{"type": "string"}, table]},
    _reader(CellValue): lambda text: {"anyOf": [text, {"type": "integer"}]},
    _reader(Endpoints): lambda same: same,
    _reader(Weight): lambda same: same,
    # The formats "date-time" and "time" would demand seconds and an offset.
    _reader(LocalTime): lambda _: {"type": "string"},
    _reader(TimeOfDay): lambda _: {"type": "string"},
}
"""What users may write, from the schema of a type, for each validator that runs before that type's check."""


@cache
def _docstrings(module: str) -> dict[tuple[str, str], str]:
    """By class and field. Pydantic could collect these, but would do so at every start of the program."""
    found = {}
    source = ast.parse(inspect.getsource(sys.modules[module]))
    for owner in (node for node in source.body if isinstance(node, ast.ClassDef)):
        for field, after in pairwise(owner.body):
            match field, after:
                case ast.AnnAssign(target=ast.Name(key)), ast.Expr(ast.Constant(str(text))):
                    found[owner.name, key] = " ".join(text.split())
    return found


def _meaning(model: type, key: str) -> str | None:
    owners = (owner for owner in model.__mro__ if key in inspect.get_annotations(owner))
    return next(filter(None, (_docstrings(o.__module__).get((o.__name__, key)) for o in owners)), None)


class _ForToml(GenerateJsonSchema):
    """TOML has no null, and draft 7 ignores whatever stands beside a `$ref`."""

    def function_before_schema(self, schema: Any) -> Schema:
        inner, function = self.generate_inner(schema["schema"]), schema["function"]["function"]
        checks_a_whole_table = inspect.ismethod(function)
        return inner if checks_a_whole_table else _WRITTEN_AS[function](inner)

    def nullable_schema(self, schema: Any) -> Schema:
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: Any) -> Schema:
        if isinstance(schema.get("default"), str | int | float):
            return super().default_schema(schema)
        return self.generate_inner(schema["schema"])

    def tuple_schema(self, schema: Any) -> Schema:
        found = super().tuple_schema(schema)
        if "prefixItems" in found:
            found["items"] = found.pop("prefixItems")
        return found

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def model_schema(self, schema: Any) -> Schema:
        table = super().model_schema(schema)
        for key, value in table["properties"].items():
            value.pop("format", None)  # "path" is pydantic's own
            if "$ref" in value:
                value["allOf"] = [{"$ref": value.pop("$ref")}]
            if meaning := _meaning(schema["cls"], key):
                value["description"] = meaning
        return table


def site_schema() -> Schema:
    """It knows keys, types and ranges. Rules that tie keys together are left to `sitepilot check`."""
    schema = SiteFile.model_json_schema(schema_generator=_ForToml, ref_template="#/definitions/{model}")
    tables = schema.pop("$defs")
    for table in tables.values():
        # The classes' names and docstrings are written for developers.
        table.pop("title")
        table.pop("description", None)
    return {"$schema": DRAFT} | schema | {"title": "A sitepilot site file", "definitions": tables}


def site_schema_text() -> str:
    return json.dumps(site_schema(), indent=2) + "\n"
