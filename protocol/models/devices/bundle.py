"""A device's classifier and state estimator, with the manifest that describes them, on disk or as a message."""

import hashlib
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, ValidationError, model_validator

from hearth_runtime.errors import InputError, first_fault
from protocol.messages import Identifier, Message, Part, Power, Quantity, Sha256, Time
from protocol.models.bundles import BYTES_AS_TEXT, MAX_MODEL_BYTES

MOST_ACTIONS, MOST_VARIABLES, MAX_MANIFEST_BYTES = 512, 32, 64 * 2**10
ActionValues = Annotated[tuple[Power, ...], Field(min_length=2, max_length=MOST_ACTIONS)]
_FILES = {"manifest": "manifest.json", "classifier": "classifier.onnx", "estimator": "estimator.onnx"}


class Variable(Part):
    """One input of both models, with the range that they were trained on."""

    name: Identifier
    low: Quantity
    high: Quantity
    step: float | None = Field(None, ge=1e-6, le=1e9, description="An estimate snaps to `low` plus a multiple of this.")
    buffer: Quantity = Field(0, description="Is added to what the classifier sees, which narrows a limit.")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.low >= self.high:
            raise ValueError(f"the range of {self.name} must go from low to high")
        return self


class Design(Part):
    """What a pair of models takes and means. Their inputs are the state, then the conditions."""

    name: Identifier
    state: tuple[Variable, ...] = Field(min_length=1, max_length=MOST_VARIABLES)
    conditions: tuple[Variable, ...] = Field((), max_length=MOST_VARIABLES, description="Ratings and forecasts.")
    action_kw: ActionValues = Field(description="The power of each action, before the ratings' part is added.")
    action_per_rating: dict[Identifier, ActionValues] = Field(
        {}, max_length=8, description="For each rating in kW, the multiple of it that each action draws."
    )
    threshold: float = Field(0.95, gt=0, lt=1, description="An action is accepted from this probability on.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len({variable.name for variable in self.variables}) < len(self.variables):
            raise ValueError("two variables have the same name")
        if any(len(factors) != len(self.action_kw) for factors in self.action_per_rating.values()):
            raise ValueError("action_per_rating needs one value for each of action_kw")
        return self

    @property
    def variables(self) -> tuple[Variable, ...]:
        return *self.state, *self.conditions


class DeviceManifest(Design):
    format: Literal[1] = 1
    trained_at: Time
    classifier_sha256: Sha256
    estimator_sha256: Sha256
    metrics: dict[Identifier, float] = Field({}, max_length=32)


class ModelRequest(Message):
    """The aggregator lacks a bundle that an offer names."""

    type: Literal["model_request"] = "model_request"
    model: Sha256


class DeviceBundle(Message):
    """The answer to a `model_request`. Nothing in it is trusted until it has been loaded and tried."""

    model_config = BYTES_AS_TEXT

    type: Literal["device_model"] = "device_model"
    manifest: str = Field(max_length=MAX_MANIFEST_BYTES, description="The file's text, whose SHA-256 names the bundle.")
    classifier: bytes = Field(repr=False)
    estimator: bytes = Field(repr=False)

    @cached_property
    def id(self) -> str:
        return sha256(self.manifest.encode())


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def read_device_bundle(folder: Path) -> DeviceBundle:
    parts: dict[str, bytes] = {}
    for part, name in _FILES.items():
        try:
            with (folder / name).open("rb") as file:
                parts[part] = file.read(MAX_MODEL_BYTES + 1)
        except OSError as error:
            raise InputError(f"{folder / name}: {error.strerror}") from error
    try:
        return DeviceBundle.model_validate(parts | {"manifest": parts["manifest"].decode("utf-8-sig", "replace")})
    except ValidationError as error:
        raise InputError(f"{folder}: {first_fault(error)}") from error


def write_device_bundle(bundle: DeviceBundle, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in zip(
        _FILES.values(), (bundle.manifest.encode(), bundle.classifier, bundle.estimator), strict=True
    ):
        (folder / name).write_bytes(content)
