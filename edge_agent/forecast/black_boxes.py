"""Loads the bundles that black boxes name. The last one that worked is kept, and stands in for one that does not."""

import logging
import sqlite3
from collections.abc import Mapping

from pydantic import ValidationError

from edge_agent.devices.capabilities import OwnModel
from edge_agent.store import Store
from hearth_runtime.errors import InputError
from protocol.models.devices.bundle import DeviceBundle
from protocol.models.devices.model import DeviceModel
from protocol.models.onnx_runner import ModelError
from protocol.transport.codec import encode

log = logging.getLogger(__name__)


class BlackBoxModels:
    def __init__(self, devices: Mapping[str, OwnModel], store: Store) -> None:
        self.warnings: list[str] = []
        self.by_device = {name: self._load(name, device, store) for name, device in devices.items()}

    def _load(self, name: str, device: OwnModel, store: Store) -> DeviceModel | None:
        key = f"device_model/{name}"
        try:
            model = device.load_model()
        except InputError as error:
            previous = _previous(store.recall(key))
            self.warnings.append(f"{name}'s bundle: {error}{'' if previous is None else '. The previous one stays'}")
            log.warning(self.warnings[-1])
            return previous
        try:
            store.keep(key, encode(model.bundle))
        except sqlite3.Error as error:
            log.error("cannot keep a copy of %s's bundle: %s", name, error)
        return model


def _previous(kept: bytes | None) -> DeviceModel | None:
    try:
        return None if kept is None else DeviceModel(DeviceBundle.model_validate_json(kept))
    except (ValidationError, ModelError):
        return None
