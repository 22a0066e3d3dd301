"""The `hearth-edge` command."""

from edge_agent.cli.commands.check import check
from edge_agent.cli.commands.control import control, status
from edge_agent.cli.commands.fleet import join, leave
from edge_agent.cli.commands.init import init
from edge_agent.cli.commands.resident import password, statement
from edge_agent.cli.commands.run import after_backup, before_backup, release, run
from edge_agent.cli.commands.wish import wish
from edge_agent.cli.cosim.session import cosim
from edge_agent.cli.files.commands import convert, import_history
from edge_agent.cli.what_if.commands import backtest, fit_building, plan
from hearth_runtime.process.commands import command_group, run_command

app = command_group("The Hearthgrid gateway: runs one home.")

HOME_COMMANDS = init, check, run, status, control, wish, password, join, leave, statement, release
WHAT_IF_COMMANDS = plan, backtest, cosim, fit_building

for command in *HOME_COMMANDS, *WHAT_IF_COMMANDS, convert, import_history:
    app.command()(command)
for command in before_backup, after_backup:
    app.command(hidden=True)(command)


def main() -> None:
    run_command(app)
