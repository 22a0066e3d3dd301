"""The learned models that are in use, each with its error on data that it was not trained on."""

from collections import Counter
from datetime import datetime

from pydantic import BaseModel, Field

from aggregator.learning.load_forecast.model import can_train
from aggregator.programs.pricing.live.fleet_pricer import FleetPricer
from aggregator.service import Aggregator
from protocol.models.bundles import Manifest

_MOST_DEVICE_MODELS = 50


class ModelView(BaseModel):
    name: str
    version: str | None = None
    trained_at: datetime | None = None
    metrics: dict[str, float] = {}
    used_by: int = Field(0, description="Homes, or for a device's model, devices.")
    training: bool = False
    note: str = Field("", description="Why there is none, or no newer one.")


def models_of(aggregator: Aggregator) -> list[ModelView]:
    homes, forecast, learner = list(aggregator.fleet), aggregator.models, aggregator.incentives.learner
    lack = "training needs torch, which the extra `train` adds" * (not can_train())
    manifest = forecast.current.manifest if forecast.current else None
    installed = sum(home.health.model == manifest.version for home in homes) if manifest else 0
    starter = f"gateways use their starter model; {lack or 'training needs a week of readings'}" * (not manifest)
    views = [_view("load forecast", manifest, installed, forecast.job, starter)]
    if aggregator.pricing and isinstance(pricer := aggregator.pricing.pricer, FleetPricer):
        manifest, members = (
            pricer.response.manifest if pricer.response else None,
            sum(h.health.dynamic_prices for h in homes),
        )
        note = (lack or "the homes have not answered enough prices yet") * (not manifest)
        views.append(_view("answer to prices", manifest, members, pricer.job, note))
    manifest, members = (
        learner.learned.manifest if learner.learned else None,
        sum(home.health.incentives for home in homes),
    )
    views.append(_view("answer to incentives", manifest, members, learner.job, learner.verdict))
    devices = {model.bundle.id: model.manifest for home in homes for model in home.device_models.values()}
    counts = Counter(model.bundle.id for home in homes for model in home.device_models.values())
    for bundle_id, count in counts.most_common(_MOST_DEVICE_MODELS):
        known = devices[bundle_id].model_dump(include={"trained_at", "metrics"})
        views.append(
            ModelView(name=f"device: {devices[bundle_id].name}", version=bundle_id[:12], used_by=count, **known)
        )
    return views


def _view(name: str, manifest: Manifest | None, used_by: int, job: object, note: str) -> ModelView:
    known = manifest.model_dump(include={"version", "trained_at", "metrics"}) | {"used_by": used_by} if manifest else {}
    return ModelView(name=name, training=job is not None, note=note, **known)
