"""The bundles that homes' offers name: asks for each once, checks it, stores it, and keeps the last good one in use."""

import logging
from datetime import datetime, timedelta
from weakref import WeakValueDictionary

from aggregator.fleet.homes import Fleet, Home
from aggregator.store import Store
from protocol.messages import LearnedDevice
from protocol.models.devices.batch import misfit
from protocol.models.devices.bundle import DeviceBundle, ModelRequest
from protocol.models.devices.model import DeviceModel
from protocol.models.onnx_runner import ModelError
from protocol.transport.codec import Refusal
from protocol.transport.link import Link
from protocol.transport.topics import Topics

log = logging.getLogger(__name__)

ASK_ANOTHER_HOME_AFTER, ASK_AGAIN_AFTER = timedelta(minutes=1), timedelta(minutes=20)
"""Many homes share a starter bundle. One that does not answer must not keep the others from being asked."""
REFUSED_FOR = timedelta(days=1)


class DeviceModels:
    def __init__(self, fleet: Fleet, store: Store, link: Link, topics: Topics) -> None:
        self._fleet, self._store, self._link, self._topics = fleet, store, link, topics
        self._loaded = WeakValueDictionary[str, DeviceModel]()
        self._asked_anyone: dict[str, datetime] = {}
        self._asked: dict[tuple[str, str], datetime] = {}
        self._refused: dict[tuple[str, str], tuple[datetime, str]] = {}
        """By home and bundle: what one home has sent says nothing of another's copy."""

    def note_offer(self, home: Home, now: datetime) -> None:
        """Find the model for each of its learned devices."""
        offered = home.offer.learned if home.offer else {}
        # Should the store fail below, no model of an earlier offer may be left beside this one.
        before, home.device_models = home.device_models, {}
        models, notes, has_misfit = {}, [], False
        for name, device in offered.items():
            if (model := self._stored(device.model)) is None:
                self._ask(home, device.model, now)
                model, note = self._stand_in(home, name, device)
                notes.append(note)
            elif before.get(name) is not model:
                self._store.note_model_in_use(home.name, name, model.id, now)
            if model is not None and (fault := misfit(model.manifest, device)):
                notes.append(f"{name}: {fault}, so the home is counted at its plan")
                has_misfit = True
            elif model is not None:
                models[name] = model
        home.device_models, home.model_notes, home.has_misfit = models, tuple(notes), has_misfit

    def take(self, home: Home, bundle: DeviceBundle, now: datetime) -> None:
        key = home.name, bundle.id
        if self._stored(bundle.id) is not None or key in self._refused:
            raise Refusal("repeated", f"bundle {bundle.id[:12]} has come before")
        if key not in self._asked:
            raise Refusal("malformed", f"bundle {bundle.id[:12]} was not asked for, or its manifest has changed")
        try:
            self._loaded[bundle.id] = model = DeviceModel(bundle)
        except ModelError as error:
            self._refused[key] = now, str(error)[:200]
            self.note_offer(home, now)
            raise Refusal("malformed", f"bundle {bundle.id[:12]}: {error}") from error
        self._store.add_device_bundle(bundle, now)
        log.info("%s has sent the bundle %s (%.12s)", home.name, model.manifest.name, bundle.id)
        for each in self._fleet:
            if each.offer and any(device.model == bundle.id for device in each.offer.learned.values()):
                self.note_offer(each, now)

    def forget_old(self, now: datetime) -> None:
        self._asked_anyone = {
            key: at for key, at in self._asked_anyone.items() if abs(now - at) < ASK_ANOTHER_HOME_AFTER
        }
        self._asked = {key: at for key, at in self._asked.items() if abs(now - at) < ASK_AGAIN_AFTER}
        self._refused = {key: held for key, held in self._refused.items() if abs(now - held[0]) < REFUSED_FOR}

    def _ask(self, home: Home, model_id: str, now: datetime) -> None:
        key = home.name, model_id
        if model_id in self._asked_anyone or key in self._asked or key in self._refused:
            return
        if self._link.publish(self._topics.down(home.name, "model_request"), ModelRequest(model=model_id)):
            self._asked_anyone[model_id] = self._asked[key] = now

    def _stand_in(self, home: Home, name: str, device: LearnedDevice) -> tuple[DeviceModel | None, str]:
        """The device's previous model, if that takes what is offered now, and words for the operator."""
        previous_id = self._store.model_in_use(home.name, name)
        previous = None if previous_id is None else self._stored(previous_id)
        if previous is not None and misfit(previous.manifest, device):
            previous = None
        refusal = self._refused.get((home.name, device.model))
        cause = f"its bundle was refused: {refusal[1]}" if refusal else "its bundle has not come yet"
        return previous, f"{name}: {cause}. {'The previous one stays' if previous else 'It is counted at its plan'}"

    def _stored(self, model_id: str) -> DeviceModel | None:
        if (model := self._loaded.get(model_id)) is None and (bundle := self._store.device_bundle(model_id)):
            try:
                self._loaded[model_id] = model = DeviceModel(bundle)
            except ModelError as error:
                log.warning("the stored bundle %.12s cannot be used, and is asked for again: %s", model_id, error)
        return model
