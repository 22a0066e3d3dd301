"""Loads the bundles that black boxes name. The last one that worked is kept, and stands in for one that does not."""

import logging
from collections.abc import Mapping

from pydantic import TypeAdapter

from edge_agent.devices.capabilities import OwnModel
from edge_agent.store import Store
from edge_agent.store.kept import Kept
from hearth_runtime.errors import InputError
from protocol.models.devices.bundle import DeviceBundle
from protocol.models.devices.model import DeviceModel
from protocol.models.onnx_runner import ModelError

log = logging.getLogger(__name__)


class BlackBoxModels:
    def __init__(self, devices: Mapping[str, OwnModel], store: Store) -> None:
        self.warnings: list[str] = []
        self.by_device = {name: self._load(name, device, store) for name, device in devices.items()}

    def _load(self, name: str, device: OwnModel, store: Store) -> DeviceModel | None:
        kept = Kept(f"device_model/{name}", TypeAdapter(DeviceBundle))
        try:
            model = device.load_model()
        except InputError as error:
            previous = _usable(kept.read(store))
            self.warnings.append(f"{name}'s bundle: {error}{'' if previous is None else '. The previous one stays'}")
            log.warning(self.warnings[-1])
            return previous
        kept.save(store, model.bundle)
        return model


def _usable(bundle: DeviceBundle | None) -> DeviceModel | None:
    try:
        return None if bundle is None else DeviceModel(bundle)
    except ModelError:
        return None
