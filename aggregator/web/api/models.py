"""The learned models that are in use, each with its error on data that it was not trained on."""

from collections import Counter

from fastapi import APIRouter

from aggregator.compute.loop import on_loop
from aggregator.learning.lifecycle import ModelView, training_lack
from aggregator.web.api.parameters import Service

routes = APIRouter(tags=["fleet"])
_MOST_DEVICE_MODELS = 50


@routes.get("/models", name="show_models")
@on_loop
def models_of(aggregator: Service) -> list[ModelView]:
    homes, forecast = list(aggregator.fleet), aggregator.load_forecast
    version = forecast.current.manifest.version if forecast.current else None
    note = ""
    if version is None:
        note = f"gateways use their starter model; {training_lack() or 'training needs a week of readings'}"
    elif version.startswith("starter-"):
        note = "this is the starter model that comes with each gateway. It was trained and tested on simulated homes"
    views = [forecast.view(sum(home.health.model == version for home in homes), note)]
    views += [view for programme in reversed(list(aggregator.programmes)) for view in programme.models()]
    devices = {model.bundle.id: model.manifest for home in homes for model in home.device_models.values()}
    counts = Counter(model.bundle.id for home in homes for model in home.device_models.values())
    for bundle_id, count in counts.most_common(_MOST_DEVICE_MODELS):
        manifest = devices[bundle_id]
        known = manifest.model_dump(include={"trained_at", "metrics"})
        views.append(ModelView(name=f"device: {manifest.name}", version=bundle_id[:12], used_by=count, **known))
    return views
