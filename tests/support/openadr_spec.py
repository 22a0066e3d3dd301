"""Checks requests and replies against the OpenADR specification, which is not in the repository."""

from functools import cache

import yaml
from jsonschema import Draft4Validator, FormatChecker

from tests.support.system import ROOT

FOLDER = ROOT.parent / "shared" / "samples" / "openadr3"
_FORMATS = FormatChecker([])
_RFC_3339 = Draft4Validator({"pattern": r"^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)$"})
_FORMATS.checks("date-time")(_RFC_3339.is_valid)


def _as_json_schema(part):
    if isinstance(part, list):
        return [_as_json_schema(each) for each in part]
    if not isinstance(part, dict):
        return part
    schema = {key: _as_json_schema(value) for key, value in part.items()}
    return schema | {"type": [schema["type"], "null"]} if schema.get("nullable") is True else schema


@cache
def _document(name="openadr3-3.1.0.yaml"):
    return _as_json_schema(yaml.load((FOLDER / name).read_text(), getattr(yaml, "CSafeLoader", yaml.SafeLoader)))


def _faults(value, schema):
    validator = Draft4Validator(schema | {"components": _document()["components"]}, format_checker=_FORMATS)
    return [f"{error.json_path}: {error.message[:200]}" for error in validator.iter_errors(value)]


def _operation(method, path):
    return _document()["paths"]["/events/{eventID}" if path.startswith("/events/") else path][method.lower()]


def request_faults(method, path, query, content_type, body):
    operation, faults = _operation(method, path), []
    schemas = {each["name"]: each["schema"] for each in operation.get("parameters", [])}
    for name, texts in query.items():
        if name not in schemas:
            faults.append(f"{path} takes no {name}")
        elif schemas[name].get("type") == "array":
            faults += _faults(texts, schemas[name])
        else:
            (text,) = texts
            faults += _faults(text if "$ref" in schemas[name] else yaml.safe_load(text), schemas[name])
    if "requestBody" in operation:
        faults += _faults(body, operation["requestBody"]["content"][content_type]["schema"])
    if path == "/reports" and body:
        kinds = _document("report-payloads.schema.yaml")["definitions"]
        for interval in (each for resource in body.get("resources", []) for each in resource["intervals"]):
            for payload in interval["payloads"]:
                faults += _faults(payload["values"], kinds[payload["type"]])
    return faults


def reply_faults(method, path, status, body):
    if (reply := _operation(method, path)["responses"].get(str(status))) is None:
        return [f"{method} {path} has no answer {status}"]
    if "$ref" in reply:
        reply = _document()["components"]["responses"][reply["$ref"].rpartition("/")[2]]
    return _faults(body, reply["content"]["application/json"]["schema"])
