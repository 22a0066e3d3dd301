"""What leaves this home for its aggregator. docs/security.md has the same list."""

from dataclasses import dataclass

from edge_agent.devices.black_box import BlackBox
from edge_agent.home.settings import HomeSettings


@dataclass(frozen=True)
class Share:
    title: str
    what: str
    is_shared: bool = True
    key: str = ""
    """In `[aggregator]`."""


def shares(home: HomeSettings) -> list[Share]:
    if (joined := home.aggregator) is None:
        return []
    uses_models = joined.flexibility == "learned" or bool(home.of_kind(BlackBox))
    has_models = uses_models and joined.follow_schedules and joined.share_load
    detail = "plan and range" if joined.share_load else "rough range"
    return [
        Share("Grid power", "What the meter reads, and what the home expects to draw, with its prices."),
        Share(
            "Health",
            "Whether the gateway is online, steering or left out, its programmes, its model's version, counts of "
            "faults, and its warnings, which can name a device or a temperature.",
        ),
        Share(
            "Household use",
            "The power of everything that is not steered, to train forecasts. It can show when someone is at home. "
            "Without it, the meter still shows it while the devices are idle.",
            joined.share_load,
            "share_load",
        ),
        Share(
            "Flexibility",
            f"The {detail} of each battery, car and store of heat, and the answers to schedules.",
            joined.follow_schedules,
            "follow_schedules",
        ),
        Share(
            "Device models",
            "Each learned device's name, model, ratings, charge or temperature, limits and forecasts.",
            has_models,
            "flexibility",
        ),
        Share(
            "Room temperature",
            "Each minute, with the unit's power, and the building's model, comfort band and outdoor forecast.",
            joined.load_control,
            "load_control",
        ),
        Share(
            "Response to prices",
            "The load that the aggregator's own model expects of this home.",
            joined.dynamic_prices,
            "dynamic_prices",
        ),
        Share("Pledges", "Each answer to a paid offer, with its cost or its reason.", joined.incentives, "incentives"),
    ]
