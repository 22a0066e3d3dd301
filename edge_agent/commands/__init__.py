"""The commands that set up and run a home."""

from edge_agent.commands.run import run

HOME_COMMANDS = (run,)
