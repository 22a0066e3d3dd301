"""`python -m fleet_sim.starters [NAME ...]` trains the named models, or all."""

import sys

from aggregator.learning.devices.training import Method
from edge_agent.programs.dispatch.description import STARTERS_FOLDER
from fleet_sim.populations import cold_room
from fleet_sim.starters.devices import STARTERS
from fleet_sim.starters.training import train_devices, train_load_starter
from protocol.models.devices.bundle import write_device_bundle
from protocol.models.load_forecast import TASK

if __name__ == "__main__":
    known = [*STARTERS, cold_room.BUNDLE.name, TASK]
    if unknown := set(names := sys.argv[1:] or known) - set(known):
        raise SystemExit(f"there is no model {' or '.join(sorted(unknown))}. Name any of {', '.join(known)}")
    for name, model in train_devices([name for name in names if name != TASK], Method.DEFAULT, lambda: None).items():
        write_device_bundle(model.bundle, STARTERS_FOLDER / name if name in STARTERS else cold_room.BUNDLE)
        print(name, model.manifest.metrics)
    if TASK in names:
        train_load_starter()
