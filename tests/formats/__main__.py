"""Stores a sample of each format as it is written today: `python -m tests.formats`.

Run it after adding a migration. A sample that is there is never written again, since it stands for what users have.
"""

import io
import shutil
import tempfile
from contextlib import closing
from pathlib import Path

from aggregator import store as aggregator_store
from aggregator.store.erasures import note_erasure
from aggregator.store.requests import Hold
from aggregator.upkeep import archive, backup
from edge_agent import store as gateway_store
from edge_agent.cli.commands.run import EXAMPLE_HOME
from edge_agent.home.controls_file import ControlsFile
from edge_agent.programs.dispatch.description import STARTERS_FOLDER
from edge_agent.programs.dispatch.program import HomeDispatch
from edge_agent.programs.statement import keep_statement
from edge_agent.snapshot import Measurement
from edge_agent.store.bills import DayBill, write_bills
from edge_agent.store.savings import DaySaving, write_days
from edge_agent.store.thermostat_log import ThermostatLog
from protocol.messages.statement import Entry, Statement
from tests.support.messages import NOW
from tests.support.secured import SecuredFleet
from tests.support.stocked import stock
from tests.support.system import eventually

SAMPLES = Path(__file__).with_name("samples")
SETTINGS = """timezone = "Europe/Amsterdam"
prices = { source = "awattar", area = "DE" }
bids = { prices = [0.05, 0.1] }
settlement = { baseline = "10-in-10", holidays = "NL", most_repaid_a_day = 5 }
homes = { max_kw = 40 }
retention = { readings_days = 500 }
"""


def sample_names():
    return (
        f"aggregator-{max(aggregator_store.MIGRATIONS)}-backup-{archive.FORMAT}.tar.gz",
        f"gateway-{max(gateway_store.MIGRATIONS)}.tar.gz",
    )


def write_samples(folder):
    fleet = SecuredFleet(folder)
    home = fleet.gateway("maple")
    fleet.call("POST", "/dispatch/requests", {"limit_kw": 3})
    eventually(lambda: home.gateway.program(HomeDispatch).schedule, home.exchange)
    home.run(10)
    write_days(home.store, [DaySaving(20_417, part, 24, 5.5, 1.25, 1.5) for part in ("", "battery")])
    write_bills(home.store, [DayBill(20_416, 24, 0, 20, 5.75, 3, 0.25, 0.5, 0.1, 2, 0.4)])
    times = dict.fromkeys(("booked", "start", "end"), NOW)
    energies = {"baseline_kwh": 3, "metered_kwh": 1, "delivered_kwh": 2}
    entry = Entry(number=1, programme="dispatch", event="e", kind="settled", payment=1, amount=1, **times, **energies)
    keep_statement(home.store, Statement(entries=(entry,), balance=1))
    log = ThermostatLog("heating", 1, 3, home.store)
    for epoch in 0, 900:
        log.note(Measurement(1.5, temperature_c=20.5), True, NOW.timestamp() + epoch)
    fleet.close()
    with closing(aggregator_store.Store(fleet.data_dir / aggregator_store.STORE_FILE)) as store:
        stock(store, ["juniper", "larch"])
        with store.transaction():
            store.requests.set_hold(Hold(since=NOW, by="desk"))
            note_erasure(store.sql, "rowan", int(NOW.timestamp()))
    settings = fleet.data_dir / "aggregator.toml"
    settings.write_text(SETTINGS + settings.read_text()[settings.read_text().index("\n[network]") :])
    backup.write_backup(fleet.data_dir, packed := io.BytesIO(), NOW)

    ControlsFile(folder / "maple").switch("control", True, NOW)
    shutil.copy(EXAMPLE_HOME, folder / "maple" / "home.toml")
    for name in "battery", "load-forecast":
        shutil.copytree(STARTERS_FOLDER / name, folder / "maple" / "bundles" / name)
    home_archive = Path(shutil.make_archive(folder / "gateway", "gztar", folder / "maple"))
    for name, content in zip(sample_names(), (packed.getvalue(), home_archive.read_bytes()), strict=True):
        if not (SAMPLES / name).exists():
            (SAMPLES / name).write_bytes(content)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        write_samples(Path(scratch))
