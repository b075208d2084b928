"""The config as a JSON Schema, from which an editor offers keys and checks values."""

from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema

from dbs_controller.stages import STAGES
from dbsloop.config.problems import KINDS, STAGES_KEY
from dbsloop.config.schema import Config


class _ForToml(GenerateJsonSchema):
    """TOML has no null, and JSON has no infinity."""

    def nullable_schema(self, schema: Any) -> Any:
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: Any) -> Any:
        if schema.get("default") in (None, float("inf")):
            return self.generate_inner(schema["schema"])
        return super().default_schema(schema)


def json_schema() -> dict[str, Any]:
    schema = _table(Config, ())
    schema["properties"]["extends"] = {"type": "string", "description": "A preset or a file."}
    return {"$schema": "http://json-schema.org/draft-07/schema#"} | schema


def _table(settings: type[BaseModel], path: tuple[str, ...]) -> dict[str, Any]:
    whole = settings.model_json_schema(schema_generator=_ForToml)
    table: dict[str, Any] = _inline(whole, whole.pop("$defs", {}))
    for name, field in settings.model_fields.items():
        here = (*path, name)
        if registry := KINDS.get(here):
            kinds = {kind: _table(registry.settings_class(kind), here) for kind in registry.kinds()}
            # With no `kind`, the table may be continuing one that the file extends.
            table["properties"][name] = {"anyOf": list(kinds.values())}
        elif here == STAGES_KEY:
            stages = [_table(STAGES.settings_class(kind), here) for kind in STAGES.kinds()]
            items = {"anyOf": [{"enum": STAGES.kinds()}, *stages]}
            table["properties"][name] |= {"items": items}
        elif isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel):
            table["properties"][name] = _table(field.annotation, here)
    return table


def _inline(node: Any, definitions: dict[str, Any]) -> Any:
    """Resolve the references, and require no key, because `extends` may supply any."""
    if isinstance(node, list):
        return [_inline(each, definitions) for each in node]
    if not isinstance(node, dict):
        return node
    if "$ref" in node:
        node = definitions[node["$ref"].rpartition("/")[2]] | node
    kept = {key: value for key, value in node.items() if key not in ("$ref", "required")}
    return {
        "items" if key == "prefixItems" else key: _inline(value, definitions)
        for key, value in kept.items()
    }
