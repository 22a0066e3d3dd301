"""The messages' JSON Schemas. `python -m protocol.schemas FOLDER` writes them."""

import json
import sys
from pathlib import Path

from protocol.transport.codec import CHANNELS


def schema_files() -> dict[str, str]:
    files = {}
    for types in CHANNELS.values():
        for name, model in types.items():
            schema = {"$schema": "https://json-schema.org/draft/2020-12/schema", **model.model_json_schema()}
            schema["required"] = ["version", "type", *schema.get("required", [])]
            files[f"{name}.json"] = json.dumps(schema, indent=1) + "\n"
    return files


if __name__ == "__main__":
    for file_name, text in schema_files().items():
        Path(sys.argv[1], file_name).write_text(text)
