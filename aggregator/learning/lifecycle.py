"""The life of every model that the service learns: train it elsewhere, judge it, store it, and publish it."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from datetime import datetime
from importlib.util import find_spec
from typing import Any, Generic, Protocol, TypeVar

from pydantic import BaseModel, Field

from aggregator.learning.job import TrainingFailed, TrainingJob
from aggregator.store import Store
from protocol.messages import Message
from protocol.models.bundles import Manifest
from protocol.models.onnx_runner import ModelError
from protocol.transport.link import Link
from protocol.transport.topics import Topics

log = logging.getLogger(__name__)


def training_lack() -> str:
    """Why this machine cannot train, if it cannot."""
    is_installed = all(find_spec(module) for module in ("torch", "onnx", "onnxscript"))
    return "" if is_installed else "training needs torch, which the extra `train` adds"


class ModelView(BaseModel):
    name: str
    version: str | None = None
    trained_at: datetime | None = None
    metrics: dict[str, float] = {}
    used_by: int = Field(0, description="Homes, or for a device's model, devices.")
    training: bool = False
    note: str = Field("", description="Why there is none, or no newer one.")


@dataclass(frozen=True)
class ModelServices:
    store: Store
    link: Link
    topics: Topics
    cluster: Executor


class _Described(Protocol):
    @property
    def manifest(self) -> Manifest: ...


Model = TypeVar("Model", bound=_Described)


class TrainedModel(ABC, Generic[Model]):
    title: str
    task: str
    """Ends the topic on which gateways get the model."""

    def __init__(self, services: ModelServices) -> None:
        self._services, self._published_on_connection = services, 0
        self.current = self._usable_stored()
        self.job: TrainingJob[tuple[Model, str]] | None = None
        self.verdict = ""
        """Why the last training gave no new model, if so."""

    @abstractmethod
    def _load(self) -> Model | None: ...

    @abstractmethod
    def _save(self, model: Model) -> None: ...

    @abstractmethod
    def _message(self, model: Model) -> Message:
        """The part of the model that gateways run."""

    def train(self, learn: Callable[..., tuple[Model, str]], *arguments: Any) -> None:
        """`learn` returns a model, and the reason to drop it if it did no better on held-out data."""
        log.info("training the %s", self.title)
        self.job = TrainingJob(learn, *arguments, cluster=self._services.cluster)

    def step(self, now: datetime) -> None:
        if self.job is not None and self.job.is_done():
            job, self.job = self.job, None
            self._adopt(job)
        link, topics = self._services.link, self._services.topics
        # A broker that was restarted has forgotten its retained messages.
        if self.current is not None and self._published_on_connection != link.connections:
            self._published_on_connection = link.connections
            link.publish(topics.everyone(f"model/{self.task}"), self._message(self.current), retain=True)

    def stop(self) -> None:
        if self.job is not None:
            self.job.cancel()

    def reload(self) -> None:
        """From the store, without what is being learned now."""
        self.stop()
        self.job, self.current = None, self._usable_stored()

    def view(self, used_by: int, note: str) -> ModelView:
        view = ModelView(name=self.title, training=self.job is not None, note=note)
        if self.current is None:
            return view
        known = self.current.manifest.model_dump(include={"version", "trained_at", "metrics"})
        return view.model_copy(update=known | {"used_by": used_by})

    def _adopt(self, job: TrainingJob[tuple[Model, str]]) -> None:
        try:
            model, self.verdict = job.result()
        except TrainingFailed as error:
            self.verdict = f"training failed: {error}"
            log.error("the %s stays as it is, since %s", self.title, self.verdict)
            return
        if self.verdict:
            log.info("the new %s is dropped, since %s: %s", self.title, self.verdict, model.manifest.metrics)
            return
        with self._services.store.transaction():
            self._save(model)
        self.current, self._published_on_connection = model, 0
        log.info("sending out the %s %s: %s", self.title, model.manifest.version, model.manifest.metrics)

    def _usable_stored(self) -> Model | None:
        try:
            return self._load()
        except (ValueError, ModelError) as error:
            log.warning("the stored %s cannot be used, and will be learned again: %.300s", self.title, error)
            return None
