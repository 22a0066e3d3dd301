"""Between plans: the setpoint that a thermostat is given on its way to the planned one."""

import math

from edge_agent.devices.kind import RUNNING_KW
from edge_agent.planning.plan import SetpointPlan
from edge_agent.snapshot import Measurement
from hearth_runtime.slots import SLOT_SECONDS

# A gap may grow this far past the safe one before the setpoint is taken back, or each raise would be undone.
_GAP_SLACK_K = 0.12
_WAITING_SECONDS = 600
_NEAR_K = 1.0


def next_setpoint_c(plan: SetpointPlan, wanted_c: float, measured: Measurement, epoch: float) -> float:
    """It is raised no further beyond the temperature than starts no backup heater, unless the band needs that."""
    if measured.access.setpoints is None or measured.temperature_c is None or plan.safe_gap_k == math.inf:
        return wanted_c
    sign, dial = plan.sign, measured.access.setpoints.signed(plan.sign)
    wanted_c, level_c = sign * wanted_c, sign * measured.temperature_c
    reach_c = level_c + plan.safe_gap_k
    if wanted_c <= reach_c:
        return sign * wanted_c
    allowed_c = float(dial.fitted_c(math.floor((reach_c - dial.normal_c) / dial.step_k)))
    if dial.present_c > reach_c + _GAP_SLACK_K:
        # The resident's own setting is not taken back, whatever it calls.
        allowed_c = max(allowed_c, min(dial.present_c, dial.normal_c))
    elif (measured.power_kw or 0) > RUNNING_KW and epoch % SLOT_SECONDS < _WAITING_SECONDS:
        # The temperature may be rising, so a short wait can make one step of two.
        allowed_c = dial.present_c
    elif level_c > dial.present_c - _NEAR_K:
        # Even a thermostat whose steps are wider than the safe gap gets back to the resident's setting.
        allowed_c = max(allowed_c, dial.present_c, min(dial.present_c + dial.step_k, dial.normal_c))
    else:
        allowed_c = max(allowed_c, dial.present_c)
    return sign * max(min(wanted_c, allowed_c), sign * float(plan.floor_c[0]))
