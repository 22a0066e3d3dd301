"""Installs the load forecast model that the aggregator publishes, and keeps it for the next start."""

import logging
from datetime import datetime

from pydantic import TypeAdapter

from edge_agent.forecast.load import LoadForecaster
from edge_agent.store import Store
from edge_agent.store.kept import Kept
from protocol.messages import MAX_SIGNAL_LIFE
from protocol.models import load_forecast
from protocol.models.bundles import Bundle
from protocol.models.load_model import LoadModel
from protocol.models.onnx_runner import ModelError
from protocol.transport.codec import Refusal

log = logging.getLogger(__name__)

_MODEL = Kept(f"model/{load_forecast.TASK}", TypeAdapter(Bundle))


def restore_model(load: LoadForecaster, store: Store) -> None:
    try:
        if bundle := _MODEL.read(store):
            load.install(LoadModel(bundle))
    except ModelError as error:
        log.warning("the stored model cannot be used, and is ignored: %.300s", error)


def install_model(load: LoadForecaster, store: Store, bundle: Bundle, now: datetime) -> None:
    manifest, installed = bundle.manifest, load.model.manifest
    if manifest.task != load_forecast.TASK:
        raise Refusal("unknown_type", f"this release runs no {manifest.task!r} model")
    # The broker repeats its retained model at each connection, which is no fault.
    if manifest.sha256 == installed.sha256:
        return
    if manifest.trained_at > now + MAX_SIGNAL_LIFE:
        raise Refusal("early", f"model {manifest.version} is dated {manifest.trained_at:%Y-%m-%d}")
    if manifest.trained_at < installed.trained_at and not load.runs_starter:
        raise Refusal("late", f"model {manifest.version} is older than {installed.version}")
    load.install(LoadModel(bundle))
    _MODEL.save(store, bundle)
    log.info("installed load forecast model %s", manifest.version)
