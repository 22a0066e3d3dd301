"""An incentive and the home's answer, as the status shows them."""

from datetime import datetime

from pydantic import BaseModel


class IncentiveStatus(BaseModel):
    start: datetime
    end: datetime
    pledged_kw: float
    expected_earnings: float
    cost: float
    reason: str

    def __str__(self) -> str:
        pledged = (
            f"{self.pledged_kw:.1f} kW less than usual, to earn about {self.expected_earnings:.2f} at a cost of "
            f"{self.cost:.2f}. `hearth-edge control decline` turns it down"
        )
        answer = pledged if self.pledged_kw else f"no pledge, since {self.reason}"
        return f"Incentive from {self.start:%a %H:%M} to {self.end:%H:%M}: {answer}."
