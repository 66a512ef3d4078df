"""Makes docs/spec.schema.json from the spec's own schema: `python -m tests.spec.json_schema`."""

import json
from pathlib import Path

from pydantic.json_schema import GenerateJsonSchema

from nummodel.spec.schema import FORMAT, Document

PATH = Path(__file__).parents[2] / "docs" / "spec.schema.json"


class ForToml(GenerateJsonSchema):
    """TOML has no null, and its editors know draft 7."""

    def nullable_schema(self, schema):
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema):
        described = super().default_schema(schema)
        default = described.pop("default", None)
        is_plain = isinstance(default, int | float | str) and default != ""
        return described | {"default": default} if is_plain else described

    def field_title_should_be_set(self, schema):
        return False

    def tagged_union_schema(self, schema):
        """Where anything may stand inline, a table with a telling key must be of that kind."""
        kinds = {tag.strip("<>"): self.generate_inner(s) for tag, s in schema["choices"].items()}
        if kinds.pop("inline", None) is None:
            return {"anyOf": list(kinds.values())}
        others = {"not": {"type": "object", "anyOf": [{"required": [key]} for key in kinds]}}
        return {"anyOf": [*kinds.values(), others]}


def generated():
    schema = Document.model_json_schema(
        ref_template="#/definitions/{model}", schema_generator=ForToml
    )
    definitions = schema.pop("$defs")
    for each in (schema, *definitions.values()):
        del each["title"]
    heading = {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": f"A nummodel spec, format {FORMAT}",
    }
    return heading | schema | {"definitions": definitions}


if __name__ == "__main__":
    PATH.write_text(json.dumps(generated(), indent=2) + "\n", encoding="utf-8")
