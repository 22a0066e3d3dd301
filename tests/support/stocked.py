"""An aggregator's store with something in every table, for each of some homes."""

import hashlib
from datetime import timedelta
from decimal import Decimal

import numpy as np

from aggregator.learning.home_traits import pack_homes
from aggregator.programs.day_ahead.records import KeptForecast
from aggregator.programs.dispatch.requests import DispatchRequest
from aggregator.programs.fleet_forecast import FleetPower
from aggregator.programs.incentives.live import records as incentives
from aggregator.programs.incentives.live.tables import IncentiveTables
from aggregator.programs.load_control.live import records as sheds
from aggregator.programs.load_control.live.records import Shares
from aggregator.programs.preview_log import KeptPreview
from aggregator.programs.pricing.live.tables import PricedHour, PriceLedger
from aggregator.programs.views import Previewed
from aggregator.settlement.rules import Rules
from aggregator.store.accounts import Pass, Person
from aggregator.store.alarms import AlarmRow
from aggregator.store.books import Claim
from aggregator.store.groups import GroupSlot
from aggregator.store.members import Issued, Standing
from aggregator.store.openadr import EventRow, ReportRow
from aggregator.store.readings import row_of
from aggregator.store.recovery import note_recovery
from aggregator.store.statements import Line, Period
from aggregator.store.track_records import TrackRecord
from edge_agent.programs.dispatch.description import starter_model
from protocol.incentives.messages import Incentive
from protocol.messages import Health, Reading, Reply, Schedule
from protocol.messages.statement import Entry, PeriodStatement
from protocol.price_response.messages import ResponseManifest, ResponseNetwork
from protocol.price_response.model import Traits
from tests.support.messages import MINUTE, NOW, reply, scaled_usual_day, schedule


def stock(store, homes, now=NOW, is_stated=True):
    epoch, span = int(now.timestamp()), {"start": now, "end": now + 60 * MINUTE}
    with store.transaction():
        limit = store.add_request("dispatch", DispatchRequest(limit_kw=9, start=now).model_dump_json(), now)
        record = sheds.ShedRecord(request=sheds.ShedRequest(start=now, minutes=60, shed_kw=1), promised_kw=(1,) * 4)
        shed = store.add_request("load_control", "{}", now)
        store.requests.save_record("load_control", shed, epoch + 3600, record.model_dump_json())
        asked = incentives.IncentiveRequest(start=now, minutes=60, target_kw=1, rate_range=(0, 1), slope_range=(0, 0))
        paid, body = (
            store.add_request("incentives", "{}", now),
            incentives.IncentiveRecord(request=asked).model_dump_json(),
        )
        store.requests.save_record("incentives", paid, epoch + 3600, body)
        shown = Previewed(reduction_range_kw=(0.9, 1.1), cost_range=(0.2, 0.3))
        power = FleetPower(start=now, **{name: [] for name in FleetPower.model_fields if name != "start"})
        body = KeptPreview(shown=shown, modelled=shown, power=power).model_dump_json()
        store.sql.execute("INSERT INTO previews VALUES (?, 'incentives', 1, 'incentive', 1, 0, ?)", (paid, body))
        store.add_model(scaled_usual_day(1, "v1", now))
        store.add_device_bundle(bundle := starter_model("battery").bundle, now)
        store.books.note_outdoors([(epoch // 900, 3.0)], 0)
        note_recovery(store.sql, now - timedelta(days=90), epoch, "restored", "store: it was restored")
        store.openadr.save_event(EventRow(f"e{epoch}", epoch, epoch, None, f'{{"id": "e{epoch}"}}'))
        store.openadr.save_request(limit, f"e{epoch}", "v1", "SIMPLE", epoch + 3600)
        store.openadr.save_report(ReportRow(f"USAGE-{epoch}", f"e{epoch}", "USAGE", epoch, epoch + 3600, "sent", 1))
        store.accounts.save_person(Person("desk", "operator", "no password matches this"))
        store.accounts.add_pass(f"hash{epoch}", Pass("token", f"chart{epoch}", "viewer", epoch, None))
        store.requests.note_key(f"key{epoch}", "digest", limit)
        store.groups.note(epoch // 900, [("north", GroupSlot(8, 1, 1, 9, -5, 7))])
        alarm = AlarmRow("north", epoch, epoch + 900, 0, 7, 8, 0.25, "the homes' offers fell 1.0 kW short")
        store.alarms.save(alarm, dict.fromkeys(homes, 0.1))
        body = KeptForecast(homes=2, forecast_kw=[8], half_width_kw=[1], usual_kw=[9], planned_kw=[7]).model_dump_json()
        store.sql.execute("INSERT INTO day_ahead_forecasts VALUES ('fleet', ?, ?, ?)", (epoch // 900, epoch, body))
        store.groups.place(dict.fromkeys(homes, "fleet"), epoch)
        store.track_records.save(dict.fromkeys(homes, TrackRecord(epoch, 2, 1.9, 0.1, 1, 20)))
        _stock_models(store, homes, now)
        store.books.keep_rule_set(Rules().name, Rules().model_dump_json())
        if is_stated:
            _stock_statements(store, homes, now - timedelta(days=1000))
        for number, home in enumerate(homes, start=1):
            store.readings.save_home(home, now, Health(model="v1"))
            readings = [
                Reading(start=now + at * MINUTE, end=now + (at + 1) * MINUTE, grid_kw=at / 4) for at in range(60)
            ]
            store.readings.add(home, readings)
            store.members.keep_doubtful(home, [row_of(Reading(start=now - MINUTE, end=now, grid_kw=500))])
            signal = schedule(f"s{epoch}-{number}", number, max_kw=2, start=now)
            store.add_signals("dispatch", [(home, Schedule(**signal))], now, [limit])
            store.add_reply(Reply(**reply(signal, "accepted", [2])), now)
            Shares([(home, "heating")], np.array([[1.0]]), *np.array([[0.5, 1.0, 0.1]]).T).save(store.sql, shed, now)
            store.note_model_in_use(home, "battery", bundle.id, now)
            PriceLedger(store.sql).publish([PricedHour(home, epoch // 3600, 0.3, 0.1, 3.0)], 0)
            offer = Incentive(
                id="i",
                sequence=1,
                start=now,
                expires=span["end"],
                event=paid,
                announced=now,
                rate=0.1,
                slope=0,
                baseline_kw=2,
            )
            IncentiveTables(store.sql).save_parties(paid, {home: incentives.Party(2.0, offer)})
            store.books.open([claim := Claim("load_control", str(shed), home, epoch, epoch + 3600, epoch + 3600)])
            store.books.close(claim, 1.0)
            store.books.note_measured(claim, 1.0, None)
            IncentiveTables(store.sql).save_control_group(limit, epoch, dict.fromkeys(homes, 2.0))
            figures = {
                "baseline_kwh": 2,
                "metered_kwh": 1,
                "delivered_kwh": 1,
                "payment": Decimal("0.25"),
                "amount": Decimal("0.25"),
            }
            store.books.append(
                home,
                Entry(
                    number=0, booked=now, programme="load_control", event=str(shed), kind="settled", **span, **figures
                ),
            )
            store.members.invite(f"hash{epoch}-{number}", home, epoch)
            store.members.add_certificate(Issued(f"{number:x}", home, f"{number:x}", epoch, "pem"))
            store.members.save_standing(home, Standing(max_kw=40))
            store.audit.note(now, "invited", home=home, detail=f"for {home}")


def _stock_statements(store, homes, then):
    epoch, month, amount = int(then.timestamp()), f"{then:%Y-%m}", Decimal("0.25")
    if month not in (each.name for each in store.statements.periods()):
        store.statements.add_period(Period(month, epoch, epoch, "EUR", epoch, 0))
    for home in homes:
        number = f"{month}-{len(store.statements.of_period(month)) + 1:04}"
        stated = PeriodStatement(number=number, period=month, closed=then, currency="EUR", sums={}, total=amount)
        store.statements.add(home, stated, [Line(number, home, 0, epoch, "dispatch", "1", epoch, amount)])


def _stock_models(store, homes, now):
    def packed(rows):
        return pack_homes(homes, Traits(np.arange(1.0, rows + 1), np.ones((rows, 2), np.float32)))

    manifest = ResponseManifest(
        task="price-response", version="v", trained_at=now, sha256=hashlib.sha256(b"").hexdigest(), network="shared",
        step_minutes=60, timezone="UTC", state_size=1, home_size=2, price_range=(0, 1), history_end=now,
        fleet_scale_kw=1, homes_sha256=hashlib.sha256(priced := packed(len(homes) + 1)).hexdigest(),
    )  # fmt: skip
    PriceLedger(store.sql).save_model(
        int(now.timestamp()), ResponseNetwork(manifest=manifest, onnx=b"").model_dump_json(), priced
    )
    IncentiveTables(store.sql).save_model("{}", packed(len(homes)))
