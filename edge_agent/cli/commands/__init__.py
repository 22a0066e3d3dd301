"""The commands that set up and run a home."""

from edge_agent.cli.commands.check import check
from edge_agent.cli.commands.control import control, status
from edge_agent.cli.commands.fleet import join, leave
from edge_agent.cli.commands.init import init
from edge_agent.cli.commands.resident import password, statement
from edge_agent.cli.commands.run import release, run

HOME_COMMANDS = init, check, run, status, control, password, join, leave, statement, release
