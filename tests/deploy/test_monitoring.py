import json
import os
import re
import signal
import subprocess
from pathlib import Path

import jsonschema
import pytest
import yaml

from tests.support.programs import ROOT, listening, program
from tests.support.servers import eventually

DASHBOARDS = [
    json.loads(path.read_text()) for path in sorted(ROOT.glob("deploy/grafana/dashboards/*"))
]
PANELS = [panel for dashboard in DASHBOARDS for panel in dashboard["panels"]]
VARIABLES = {"$symbol": "ACME|ORE/USD", "$__rate_interval": "20s", "$__range": "30m"}


@pytest.mark.parametrize("arguments", ["check config prometheus.yml", "test rules rules_test.yml"])
def test_promtool_passes(arguments):
    command = [program("promtool"), *arguments.split()]
    ran = subprocess.run(command, cwd=ROOT / "deploy/prometheus", capture_output=True, text=True)
    assert ran.returncode == 0, ran.stdout + ran.stderr


def test_the_dashboards_fit_grafanas_schema():
    beside = ROOT.parent / "shared" / "grafana" / "dashboard.jsonschema.json"
    if not (schema := Path(os.environ.get("GRAFANA_SCHEMA", beside))).exists():
        pytest.skip(
            "needs dashboard.jsonschema.json from grafana-foundation-sdk: set GRAFANA_SCHEMA"
        )
    validator = jsonschema.Draft7Validator(json.loads(schema.read_text()))
    assert [[error.message for error in validator.iter_errors(each)] for each in DASHBOARDS] == [
        [],
        [],
    ]


def test_every_panel_uses_the_provisioned_datasource():
    provisioned = yaml.safe_load(
        (ROOT / "deploy/grafana/provisioning/datasources/prometheus.yml").read_text()
    )
    assert {panel["datasource"]["uid"] for panel in PANELS} == {
        provisioned["datasources"][0]["uid"]
    }


@pytest.mark.slow
def test_every_query_of_every_panel_has_data_from_the_demo(start, tmp_path):
    command, demo = program("prometheus"), start("demo")
    target = {
        "job_name": "aftershock",
        "static_configs": [{"targets": [demo.url.removeprefix("http://")]}],
    }
    (tmp_path / "p.yml").write_text(
        json.dumps({"global": {"scrape_interval": "1s"}, "scrape_configs": [target]})
    )
    queries = [target["expr"] for panel in PANELS for target in panel["targets"]]
    with listening(
        command, f"--config.file={tmp_path}/p.yml", f"--storage.tsdb.path={tmp_path}/db"
    ) as prometheus:

        def has_data(query):
            query = re.sub(r"\$\w+", lambda match: VARIABLES[match[0]], query)
            answer = prometheus.get("/api/v1/query", params={"query": query}).raise_for_status()
            return any(each["value"][1] != "NaN" for each in answer.json()["data"]["result"])

        for query in queries:
            print(query)
            eventually(lambda query=query: has_data(query))
        symbols = prometheus.get("/api/v1/label/symbol/values").json()["data"]
    assert "COIN/USD" in symbols
    # A query that falls back on zero would hide a misspelt name.
    exposed = demo.http.get("/metrics").text
    used = re.findall(
        r"aftershock_\w+", " ".join(queries) + (ROOT / "deploy/prometheus/rules.yml").read_text()
    )
    assert [name for name in used if not re.search(rf"\b{name}\b", exposed)] == []
    checked = subprocess.run([program("promtool"), "check", "metrics"], input=exposed, text=True)
    assert (checked.returncode, demo.stop(signal.SIGINT)) == (0, 0)
