"""What a plan should save in its first day, device by device, as the book will count it."""

from edge_agent.devices.kind import DeviceKind
from edge_agent.home.settings import HomeSettings
from edge_agent.planning.plan import Plan
from edge_agent.savings.alone import savings_by_device
from edge_agent.snapshot import Snapshot


def is_counted(device: DeviceKind) -> bool:
    """Of any other kind, no reading shows what it would have done alone."""
    is_planned_room = device.room is not None and device.room.setpoint_c is None
    return bool(device.storage or device.does_a_job or device.hot_water or is_planned_room)


def planned_savings(home: HomeSettings, plan: Plan, snapshot: Snapshot) -> dict[str, float]:
    horizon, states = plan.horizon, snapshot.devices
    counted = {name: device for name, device in home.devices.items() if is_counted(device)}
    steered = {name: device for name, device in counted.items() if not states[name].is_left_alone}
    gains = {name: planned.setpoints.gain for name in steered if (planned := plan.devices[name]).setpoints}
    shifted = {name: device for name, device in steered.items() if name not in gains}
    planned_kw = {name: plan.devices[name].power_kw for name in shifted}
    normal_kw = {
        name: device.normal_kw(name, states[name], horizon, horizon.unmanaged_kw)
        for name, device in shifted.items()
        if not device.storage
    }
    found = savings_by_device(shifted, states, horizon, plan.grid_kw, planned_kw, normal_kw)
    for name, device in shifted.items():
        left = [
            device.worth_kept(kw, horizon.hours, horizon.refill_price)
            for kw in (planned_kw[name], found.alone_kw[name])
        ]
        gains[name] = float(found.saved[name].sum()) + left[0] - left[1]
    return gains
