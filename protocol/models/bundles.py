"""A model bundle: one ONNX file and the manifest that describes it, on disk or as a message."""

import hashlib
from pathlib import Path
from typing import Literal, Self

from pydantic import ConfigDict, Field, ValidationError, model_validator

from hearth_runtime.errors import InputError, first_fault
from protocol.messages import Identifier, Message, Part, Sha256, Time

MAX_MODEL_BYTES = 2**20
BYTES_AS_TEXT = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")


class Manifest(Part):
    task: Identifier = Field(description="What the model is for, which fixes its inputs and outputs.")
    version: Identifier
    trained_at: Time
    sha256: Sha256
    metrics: dict[Identifier, float] = Field({}, max_length=32)


class ModelMessage(Message):
    """One ONNX file, which must match its manifest."""

    model_config = BYTES_AS_TEXT

    type: str
    manifest: Manifest
    onnx: bytes = Field(max_length=MAX_MODEL_BYTES, repr=False)

    @model_validator(mode="after")
    def _matches_checksum(self) -> Self:
        if hashlib.sha256(self.onnx).hexdigest() != self.manifest.sha256:
            raise ValueError("the model does not match the manifest's checksum")
        return self


class Bundle(ModelMessage):
    """Retained, so that a gateway which connects later gets the current model."""

    type: Literal["model"] = "model"


def read_bundle(folder: Path) -> Bundle:
    try:
        manifest = Manifest.model_validate_json((folder / "manifest.json").read_bytes())
        return Bundle(manifest=manifest, onnx=(folder / "model.onnx").read_bytes())
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}") from error
    except ValidationError as error:
        raise InputError(f"{folder}: {first_fault(error)}") from error


def write_bundle(bundle: Bundle, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "model.onnx").write_bytes(bundle.onnx)
    (folder / "manifest.json").write_text(bundle.manifest.model_dump_json(indent=2) + "\n")
