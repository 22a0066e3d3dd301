import re

import httpx
import pytest

from tests.support.system import run_script


def test_the_api_lets_in_only_the_holder_of_the_token_and_names_what_is_wrong(site):
    site.serve("--mqtt-port", 0)
    with httpx.Client(base_url=f"http://127.0.0.1:{site.port}", trust_env=False) as anyone:
        assert anyone.get("/health").status_code == 200
        routes = anyone.get("/openapi.json").json()["paths"]
        guarded = [(method, path) for path in routes.keys() - {"/health", "/ready"} for method in routes[path]]
        assert ("get", "/api/v1/homes") in guarded
        for method, path in guarded:
            assert anyone.request(method, re.sub(r"{\w+}", "1", path)).status_code == 401
    assert site.request("GET", "/api/v1/homes", token="wrong").status_code == 401
    assert (site.folder / "hearth-aggregator-data" / "api-token").stat().st_mode & 0o077 == 0

    for body in b"{}", b'{"limit_kw": NaN}', b'{"limit_kw": 1, "end": "2020-01-01T00:00Z"}', b"\xff":
        answer = site.request("POST", "/api/v1/dispatch/requests", content=body)
        assert answer.status_code in (400, 422), body
    assert site.json_of("limit", -5)["limit_kw"] == -5
    for arguments, code, words in [
        (["cancel", 7], 2, "no request 7"),
        (["limit", 5, "--end", "2020-01-01T00:00Z"], 2, "which has passed"),
        (["serve"], 1, "another process is using it"),
        (["serve", "--data-dir", "other", "--port", site.port], 1, "Choose another --port"),
    ]:
        done = site.command(*arguments)
        assert (done.returncode, words in done.stderr) == (code, True), done.stderr


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("hearth-edge run", "hearth-edge init"),
        ("hearth-edge run --simulate --home a", "also needs --broker"),
        ("hearth-edge run --simulate --home a/b --broker mqtt://127.0.0.1:1", "--home: 'a/b' must be"),
        ("hearth-edge run --simulate --home a --broker mqtt://fleet.invalid", "only mqtt:// on this machine"),
        ("hearth-aggregator serve --broker mqtt://fleet.invalid", "only mqtt:// on this machine"),
        ("hearth-aggregator status", "no aggregator is running"),
        ("hearth-aggregator serve --broker 127.0.0.1", "not a broker address"),
        ("hearth-aggregator limit 5 --end 2030-01-01T17:00", "--end: .* has no UTC offset"),
    ],
)
def test_bad_arguments_exit_2_with_the_cause(tmp_path, command, words):
    done = run_script(*command.split(), cwd=tmp_path)
    assert done.returncode == 2
    assert re.search(words, done.stderr)
