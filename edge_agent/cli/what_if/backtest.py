"""Sets what the gateway would have done beside three yardsticks."""

from typing import Any

from edge_agent.cli.what_if.outcome import Outcome
from edge_agent.cli.what_if.plan import DEFAULT_SECONDS, plan_series
from edge_agent.cli.what_if.replay import in_normal_mode
from edge_agent.home.settings import HomeSettings
from edge_agent.planning.horizon import Horizon

_SMALLEST_SAVING = 0.005


def compare_bills(home: HomeSettings, series: Horizon, gateway: Outcome) -> dict[str, Any]:
    perfect = plan_series(home, series, 2 * DEFAULT_SECONDS)
    bills = {
        "bill": gateway.bill,
        "no_control_bill": in_normal_mode(home, series, batteries_rest=True).bill,
        "self_consumption_bill": in_normal_mode(home, series).bill,
        "perfect_foresight_bill": perfect.bill,
    }
    possible = bills["no_control_bill"] - perfect.bill
    share = round((bills["no_control_bill"] - gateway.bill) / possible, 4) if possible > _SMALLEST_SAVING else None
    warnings = [*gateway.warnings, *(f"with perfect foresight, {warning}" for warning in perfect.warnings)]
    return {name: round(bill, 4) for name, bill in bills.items()} | {
        "share_of_possible_saving": share,
        "warnings": warnings,
    }
