"""`hearth-edge cosim`."""

import json
import logging
import sys

from edge_agent.cli.cosim.lines import read_lines
from edge_agent.cli.cosim.session import Session
from edge_agent.home.locations import DEFAULT_HOME_FILE, HomeFile, load_home
from hearth_runtime.errors import InputError
from hearth_runtime.process.commands import log_to_stderr


def cosim(home_file: HomeFile = DEFAULT_HOME_FILE) -> None:
    """Run the gateway on a simulator's clock: Home Assistant's states in, its calls out, one JSON object a line."""
    home = load_home(home_file)
    log_to_stderr(logging.WARNING)
    try:
        session = Session(home, home_file.parent)
    except InputError as error:
        raise InputError(f"{home_file}: {error}") from error
    for handler in logging.getLogger().handlers:
        if handler.formatter:
            # A warning is dated by the caller's clock, or no one could find it in the run.
            handler.formatter.converter = lambda _: session.time().astimezone(home.zone).timetuple()
    for answer in session.answers(read_lines(sys.stdin.buffer)):
        print(json.dumps(answer), flush=True)
