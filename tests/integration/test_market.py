from datetime import UTC, datetime, timedelta

from tests.support.feeds import TOKEN, entsoe_document, entsoe_series, open_meteo
from tests.support.system import eventually
from tests.support.web import WebServer


def services(asked):
    if "forecast" in asked.path:
        return open_meteo(datetime.now(UTC))(asked)
    start = datetime.strptime(asked.query["periodStart"] + "Z", "%Y%m%d%H%M%z")
    edges = (f"{edge:%Y-%m-%dT%H:%M}" for edge in (start, start + timedelta(6)))
    return entsoe_document(entsoe_series(*edges, "PT15M", {1: 123.45}))


def test_the_aggregator_serves_its_feeds_and_keeps_them_through_an_outage(site):
    def restart():
        process.terminate()
        assert process.wait(30) == 0
        return site.serve("--mqtt-port", 0)

    (data_dir := site.folder / "hearth-aggregator-data").mkdir()
    (data_dir / "entsoe-token").write_text(TOKEN)
    with WebServer(services) as server:
        (data_dir / "aggregator.toml").write_text(
            f'[prices]\nsource = "entsoe"\narea = "NL"\ntoken.file = "entsoe-token"\nurl = "{server.url}"\n'
            f'[weather]\nlatitude = 52\nlongitude = 5\nurl = "{server.url}"\n'
        )
        process = site.serve("--mqtt-port", 0)
        eventually(lambda: len(list(data_dir.glob("feeds/*.json"))) == 2)
        assert [feed["state"] for feed in site.request("GET", "/api/v1/status").json()["feeds"]] == ["ok", "ok"]
        assert None not in site.request("GET", "/api/v1/market").json()["outdoor_c"]
        assert site.request("GET", "/api/v1/market", token="wrong").status_code == 401

        server.answer = lambda asked: (503, f"cannot serve {asked.query}")
        (data_dir / "feeds" / "weather.json").write_text("{")
        process = restart()
        eventually(lambda: "503" in site.log("aggregator"))
        market, status = site.request("GET", "/api/v1/market").json(), site.command("status").stdout
    assert (market["currency"], market["price"], market["outdoor_c"]) == ("EUR", [0.12345] * 192, [None] * 192)
    assert "prices: from ENTSO-E, known until" in status
    assert "weather: degraded, with no forecast for now" in status
    assert TOKEN not in site.log("aggregator") + (data_dir / "feeds" / "prices.json").read_text()


def test_settings_may_name_a_file_and_must_exist(site):
    refused = site.command("serve", "--settings", "market.toml")
    assert (refused.returncode, "market.toml: No such file" in refused.stderr) == (2, True)
    (site.folder / "market.toml").write_text('prices.file = "flat.csv"\n')
    site.serve("--mqtt-port", 0, "--settings", "market.toml")
    assert site.request("GET", "/api/v1/market").json()["price"] == [0.3] * 192
