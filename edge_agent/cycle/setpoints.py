"""Between plans: the setpoint that a thermostat is given on its way to the planned one."""

import math

from edge_agent.devices.kind import RUNNING_KW
from edge_agent.planning.plan import SetpointPlan
from edge_agent.snapshot import Measurement

# A gap may grow this far past the safe one before the setpoint is taken back, or each raise would be undone.
_GAP_SLACK_K = 0.12


def next_setpoint_c(plan: SetpointPlan, wanted_c: float, measured: Measurement) -> float:
    """It is never so far beyond the temperature that a backup heater would start, unless the band needs that."""
    if measured.access.setpoints is None or measured.temperature_c is None or plan.safe_gap_k == math.inf:
        return wanted_c
    sign, dial = plan.sign, measured.access.setpoints.signed(plan.sign)
    wanted_c, reach_c = sign * wanted_c, sign * measured.temperature_c + plan.safe_gap_k
    if wanted_c > reach_c:
        within_reach_c = float(dial.fitted_c(math.floor((reach_c - dial.normal_c) / dial.step_k)))
        if dial.present_c > reach_c + _GAP_SLACK_K:
            wanted_c = within_reach_c
        elif (measured.power_kw or 0) > RUNNING_KW:
            # The temperature is rising, so waiting makes one step of two.
            wanted_c = min(wanted_c, dial.present_c)
        else:
            wanted_c = min(wanted_c, max(within_reach_c, dial.present_c))
    return sign * max(wanted_c, sign * float(plan.floor_c[0]))
