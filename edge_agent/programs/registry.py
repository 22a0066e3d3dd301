"""Every programme that a home can take part in, in order of precedence."""

from pkgutil import resolve_name

from edge_agent.programs.program import HomeProgram, MemberHome

_CLASSES = (
    "edge_agent.programs.dispatch.program:HomeDispatch",
    "edge_agent.programs.load_control.program:HomeLoadControl",
    "edge_agent.programs.pricing.program:HomePricing",
    "edge_agent.programs.incentives.program:HomeIncentives",
)
PROGRAMS: tuple[type[HomeProgram], ...] = tuple(map(resolve_name, _CLASSES))


def joined_programs(member: MemberHome) -> list[HomeProgram]:
    return [kind(member) for kind in PROGRAMS if not kind.joined_by or getattr(member.membership, kind.joined_by)]
