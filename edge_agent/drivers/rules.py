"""What must hold of a device's driver tables before anything is switched."""

from collections.abc import Sequence

from edge_agent.drivers.readings import PHASE_ROLES
from edge_agent.drivers.table import DriverTable, Subject


def fault_of(subject: Subject, tables: Sequence[DriverTable], phase_count: int) -> str:
    roles = {role for table in tables for role in table.roles(subject)}
    if (needed := "power" if subject.has_power else "temperature") not in roles:
        return f"it needs a reading of its {needed}"
    if 0 < len(roles & set(PHASE_ROLES)) < phase_count:
        return f"currents needs a sensor for each of the {phase_count} phases. Or set grid.phases"
    if len(steerers := [table for table in tables if table.steering]) > 1:
        return "only one of its tables can steer"
    if steerers and (device := subject.device) and (missing := set(device.steered_by_readings) - roles):
        return f"to be steered, it needs a reading of {' and '.join(missing)}"
    faults = (_steering_fault(subject, table, phase_count) or table.steering_fault(subject) for table in tables)
    return next(filter(None, faults), "")


def _steering_fault(subject: Subject, table: DriverTable, phase_count: int) -> str:
    if (way := table.way) is None:
        return ""
    if (device := subject.device) is None:
        return "only a device can be steered"
    if way.name not in (steerings := device.steerings()):
        return f"this kind of device is steered by {' or '.join(steerings)}"
    switches_supply = table.wired_to == "mains" and (way.is_contact or table.has_enable_switch)
    if switches_supply and not device.survives_power_cuts:
        return (
            "a compressor or an engine is never switched at its mains. If the contact is on a control input, "
            'say which with wired_to = "enable", "block" or "request"'
        )
    if table.wired_to in ("block", "request") and not way.is_contact:
        return f'wired_to = "{table.wired_to}" is for steering by relay'
    if lacking := steerings[way.name]:
        return f"steering by {way.name} needs {lacking} under [devices.{subject.name}]"
    if device.charging and phase_count > 1 and not table.phases:
        return "say which phases the car charges on, like phases = [1, 2, 3] or phases = [1]"
    return ""
