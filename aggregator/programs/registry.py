"""Every programme, one line each, in the order in which they step."""

from aggregator.programs.dispatch.web import DISPATCH
from aggregator.programs.incentives.live.web import INCENTIVES
from aggregator.programs.load_control.live.web import BIDDING, LOAD_CONTROL
from aggregator.programs.preview_log_web import PREVIEW_LOG
from aggregator.programs.pricing.live.web import PRICING

PROGRAMMES = (
    DISPATCH,
    LOAD_CONTROL,
    INCENTIVES,
    BIDDING,
    PRICING,
    PREVIEW_LOG,
)
