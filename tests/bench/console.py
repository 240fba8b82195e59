"""How the console's first pages slow down as the store grows. No alert has been reviewed."""

import json
import random
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

from playwright.sync_api import sync_playwright

from aftershock.settings import Settings
from aftershock.store import tables
from aftershock.store.database import store_url
from aftershock.store.store import Store
from tests.bench.figures import seconds, show, show_ratio
from tests.support.alerts import severity_of
from tests.support.desk import fall, store_falls
from tests.support.programs import program
from tests.support.servers import Server

FEW, MANY, ROUNDS = 1_000, 100_000, 7
ALERTS_AN_INCIDENT = 5
PAGES = {"overview": ".chart .point", "incidents": "a.incident", "alerts": "a.alert"}


def fill(database, count):
    """Copies of the rows of one real incident, which is far quicker than storing each."""
    store_falls(database, fall("FIRST", 3))
    rng = random.Random(0)

    def copy(row, seq, name, score):
        changes = {"seq": seq, "id": name, "score": score, "severity": severity_of(score).value}
        body = json.dumps(json.loads(row["body"]) | changes)
        return {**row, **changes, "ts_ns": row["ts_ns"] + seq * 10**9, "body": body}

    def write(db):
        alert, incident = (
            db.execute(table.select()).mappings().one()
            for table in (tables.alerts, tables.incidents)
        )
        alerts, incidents, members = [], [], []
        for seq in range(2, count + 1):
            number, place = divmod(seq, ALERTS_AN_INCIDENT)
            score = 2.5 * rng.paretovariate(2) if place < 2 else 1
            member = {"symbol": f"S{number % 500}", "kind": "price_move"}
            alerts.append(copy(alert, seq, f"a{seq}", score) | member)
            members.append({"alert_id": f"a{seq}", "incident_id": f"i{number}"} | member)
            if not place:
                incidents.append(copy(incident, number + 1, f"i{number}", score))
        db.execute(tables.alerts.insert(), alerts)
        db.execute(tables.incidents.insert(), incidents)
        db.execute(tables.incident_alerts.insert(), members)

    with closing(Store(store_url(Settings(database=database)))) as store:
        store.transact(write)


def load_ms(page, url, selector):
    """From a blank tab until the page shows its items."""
    page.goto("about:blank")
    return 1_000 * seconds(lambda: (page.goto(url), page.wait_for_selector(selector)))


def main():
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        servers = []
        for count in (FEW, MANY):
            (data := Path(folder, str(count))).mkdir()
            fill(f"sqlite:///{data}/store.db", count)
            servers.append(Server("serve", "--data-dir", data))
            stack.callback(servers[-1].stop)
        playwright = stack.enter_context(sync_playwright())
        page = playwright.chromium.launch(executable_path=program("chromium")).new_page()
        for name, selector in PAGES.items():
            rounds = [
                [load_ms(page, f"{server.url}/#/{name}", selector) for server in servers]
                for _ in range(1 + ROUNDS)
            ]
            few, many = zip(*rounds[1:], strict=True)
            show(f"{name}, with {FEW:,} alerts", few, "ms")
            show(f"{name}, with {MANY:,} alerts", many, "ms")
            show_ratio("the one over the other", many, few, at_most=2)


if __name__ == "__main__":
    main()
