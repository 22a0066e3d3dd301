"""`release` with no service to answer it."""

import pytest

from aggregator.cli.release_order import release
from hearth_runtime.errors import InputError, TemporaryError
from hearth_runtime.sqlite.data_dir import claim_data_dir
from tests.support.full_disk import full_disk


def test_a_release_on_a_full_disk_is_carried_out_at_the_next_start(fleet, monkeypatch):
    monkeypatch.setattr("aggregator.cli.release_order.system_clock", lambda: fleet.now)
    monkeypatch.setenv("SUDO_USER", "desk")
    assert fleet.api.post("/dispatch/requests", json={"limit_kw": 5}).status_code == 201
    fleet.stop()
    with full_disk(), pytest.raises(TemporaryError, match=r"no home was told.*next start"):
        release(fleet.data_dir)
    fleet.start()
    assert [each["phase"] in ("running", "planned") for each in fleet.api.get("/events").json()] == [False]
    assert fleet.rows("SELECT * FROM holds") == [(fleet.now.timestamp(), "api-token (desk)")]


def test_no_order_is_left_in_another_directory_or_for_a_service_that_runs(fleet, tmp_path):
    with claim_data_dir(fleet.data_dir):
        for folder in fleet.data_dir, tmp_path, tmp_path / "missing":
            with pytest.raises(InputError, match="Start `hearth-aggregator serve`"):
                release(folder)
    assert list(tmp_path.rglob("*,release,*")) == []
