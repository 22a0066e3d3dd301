"""The `hearth-edge` command."""

from edge_agent.cli.commands import HOME_COMMANDS
from edge_agent.cli.cosim.command import cosim
from edge_agent.cli.files.commands import convert, import_history
from edge_agent.cli.what_if import commands
from hearth_runtime.process.commands import command_group, run_command

app = command_group("The Hearthgrid gateway: runs one home.")

WHAT_IF_COMMANDS = commands.plan, commands.backtest, cosim, commands.fit_building

for command in *HOME_COMMANDS, *WHAT_IF_COMMANDS, convert, import_history:
    app.command()(command)


def main() -> None:
    run_command(app)
