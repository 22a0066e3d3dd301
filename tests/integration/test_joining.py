"""From `init` to erasure, with the commands and processes that people use."""

import csv
import io
import zipfile

from fleet_sim.support.scratch import free_port
from tests.support.system import eventually, program, run_script, script


def test_a_home_joins_in_two_commands_is_steered_over_tls_and_can_be_erased(site):
    ports = "--mqtt-port", free_port(), "--enrolment-port", free_port()
    (data_dir := site.folder / "hearth-aggregator-data").mkdir()
    (data_dir / "aggregator.toml").write_text("[bids]\nprices = [0.1]")
    printed = site.command("init", "--host", "localhost", *ports).stdout
    site.spawn("broker", program("mosquitto"), *printed.splitlines()[1].split()[1:])
    site.serve()
    joined = run_script(*site.command("invite", "maple").stdout.split(), "--simulate", cwd=site.folder)
    assert "This home is now maple" in joined.stdout, joined.stderr
    site.spawn("maple", script("hearth-edge"), "run", "home.toml", "--simulate")
    site.request("POST", "/api/v1/dispatch/requests", json={"limit_kw": 50})

    invited = site.request("POST", "/api/v1/invitations", json={"system_operator": True}).json()["invitation"]
    assert site.command("join", invited).returncode == 0
    (site.folder / "need.csv").write_text("time,need_kw\n2020-01-01T00:00Z,5\n2020-01-01T00:15Z,5\n")
    assert "minutes' notice" in site.json_of("clear", "need.csv", "--identity", "identity")["warnings"][0]

    eventually(lambda: site.home("maple").get("reply") and site.home("maple")["reading"])
    log = csv.DictReader(io.StringIO(site.command("audit", "--home", "maple").stdout))
    assert [row["action"] for row in log][:3] == ["invited", "joined", "sent schedule"]
    assert site.command("export", "maple", "maple.zip").returncode == site.command("backup", "b.tar.gz").returncode == 0
    assert "readings.csv" in zipfile.ZipFile(site.folder / "maple.zip").namelist()
    assert (site.folder / "b.tar.gz").stat().st_mode & 0o077 == 0
    assert "maple is erased" in site.command("erase", "maple", "--yes").stdout
    assert site.home("maple") == {}
    assert "Restored elsewhere" in site.command("restore", "b.tar.gz", "--data-dir", "elsewhere").stdout
