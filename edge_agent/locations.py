"""Where the commands of one gateway find its settings and its data."""

from pathlib import Path
from typing import Annotated

import typer

from edge_agent.settings import HomeSettings

DEFAULT_HOME_FILE = Path("home.toml")
HOME_FILE_VARIABLE = "HEARTH_EDGE_HOME"

HomeFile = Annotated[
    Path, typer.Argument(metavar="[HOME.toml]", envvar=HOME_FILE_VARIABLE, help="The home's settings.")
]
DataDir = Annotated[
    Path | None,
    typer.Option(
        envvar="HEARTH_EDGE_DATA_DIR", help="Where the gateway keeps its store.", show_default="hearth-edge-data/NAME"
    ),
]


def default_data_dir(home: HomeSettings) -> Path:
    return Path("hearth-edge-data", home.aggregator.home if home.aggregator else "home")


def store_file(data_dir: Path) -> Path:
    return data_dir / "gateway.db"
