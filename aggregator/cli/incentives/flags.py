"""The flags that the file command and the live one share."""

from typing import Annotated

import typer

from aggregator.programs.incentives.methods import Method, Offers

RateRange = Annotated[tuple[float, float], typer.Option(metavar="LOW HIGH", help="For a kWh.")]
SlopeRange = Annotated[
    tuple[float, float], typer.Option(metavar="LOW HIGH", help="What each kW of reduction adds to the rate.")
]
OffersFlag = Annotated[Offers, typer.Option(help="One offer for all homes, or one for each.")]
MethodFlag = Annotated[Method, typer.Option(help="Ever finer grids, or the paper's particle swarm.")]
Confidence = Annotated[float, typer.Option(help="0.9 meets the target nine times in ten.")]
Budget = Annotated[float | None, typer.Option(help="The most to pay for an event.")]
