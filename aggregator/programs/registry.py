"""Every programme, one line each, in the order in which they step."""

from aggregator.programs.availability import AVAILABILITY
from aggregator.programs.bidding.programme import BIDDING
from aggregator.programs.day_ahead.web import DAY_AHEAD
from aggregator.programs.dispatch.supplier import SCHEDULE_SUPPLIER
from aggregator.programs.dispatch.web import DISPATCH
from aggregator.programs.incentives.live.web import INCENTIVES
from aggregator.programs.load_control.live.supplier import SHED_SUPPLIER
from aggregator.programs.load_control.live.web import LOAD_CONTROL
from aggregator.programs.preview_log_web import PREVIEW_LOG
from aggregator.programs.pricing.live.web import PRICING

PROGRAMMES = (
    DISPATCH,
    LOAD_CONTROL,
    INCENTIVES,
    SHED_SUPPLIER,
    SCHEDULE_SUPPLIER,
    BIDDING,
    PRICING,
    PREVIEW_LOG,
    DAY_AHEAD,
    AVAILABILITY,
)
