"""Every programme that a home can take part in, in order of precedence."""

from pkgutil import resolve_name

from edge_agent.programs.program import HomeProgram, MemberHome
from hearth_runtime.phrases import phrase

_CLASSES = (
    "edge_agent.programs.dispatch.program:HomeDispatch",
    "edge_agent.programs.load_control.program:HomeLoadControl",
    "edge_agent.programs.pricing.program:HomePricing",
    "edge_agent.programs.incentives.program:HomeIncentives",
)
PROGRAMS: tuple[type[HomeProgram], ...] = tuple(map(resolve_name, _CLASSES))
PAID_FOR = {
    "dispatch": phrase("Following the fleet's schedule"),
    "incentives": phrase("Using less when asked"),
    "load_control": phrase("Pausing the heating or cooling"),
    "pricing": phrase("Buying at the fleet's prices"),
    "availability": phrase("Being ready to help"),
    "revenue": phrase("Your share of what the fleet earned"),
    "correction": phrase("A correction by the fleet"),
}
"""By a programme's name in a statement, in a household's words."""


def joined_programs(member: MemberHome) -> list[HomeProgram]:
    return [kind(member) for kind in PROGRAMS if not kind.joined_by or getattr(member.membership, kind.joined_by)]
