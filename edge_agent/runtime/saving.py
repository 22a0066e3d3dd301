"""What a plan is expected to save."""

from collections.abc import Mapping

from edge_agent.home.settings import HomeSettings
from edge_agent.planning.plan import Plan
from edge_agent.snapshot import Snapshot
from hearth_runtime.slots import Floats


def expected_saving(home: HomeSettings, plan: Plan, snapshot: Snapshot) -> float:
    """Against every device in its normal mode, on the same forecast. A peak charge is not counted."""
    horizon, normal_kw = plan.horizon, {}
    total_kw = horizon.load_kw
    # A battery in its normal mode answers all the rest.
    for name, device in sorted(home.devices.items(), key=lambda item: item[1].storage is not None):
        normal_kw[name] = device.normal_kw(name, snapshot.devices[name], horizon, total_kw)
        total_kw = total_kw + normal_kw[name]
    lowest_price = max(float(horizon.import_price.min()), 0)

    def cost(power_kw: Mapping[str, Floats]) -> float:
        return horizon.energy_bill(horizon.load_kw + sum(power_kw.values())) + sum(
            device.running_cost(power_kw[name], horizon.hours)
            - device.worth_kept(power_kw[name], horizon.hours, lowest_price)
            for name, device in home.devices.items()
        )

    planned_kw = {
        name: normal_kw[name] if snapshot.devices[name].is_left_alone else planned.power_kw
        for name, planned in plan.devices.items()
    }
    return cost(normal_kw) - cost(planned_kw)
