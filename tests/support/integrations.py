"""Home Assistant's integrations for prices and PV forecasts, shaped as their source gives them, for a `WebServer`."""

from datetime import UTC, date, datetime, timedelta

from energy_data.sources.source import start_of_day

NO_ORIGIN = {"integration": None, "config_entry": None, "device_name": None, "device_ids": [], "same_channel": []}
OCTOPUS = "event.octopus_energy_electricity_21l1_1900"


class Integrations:
    """`actions` are functions from an action's data to its response, or to a status and a body."""

    def __init__(self):
        self.states, self.origins, self.actions = {}, {}, {}

    def add(self, entity, attributes, state="0.2", **origin):
        self.states[entity] = {"state": state, "attributes": attributes}
        self.origins[entity] = NO_ORIGIN | origin | ({"config_entry": "entry-1"} if origin else {})

    def __call__(self, asked):
        kind, _, name = asked.path.removeprefix("/api/").partition("/")
        if kind == "template":
            return self.origins.get(asked.posted["variables"]["entity"], NO_ORIGIN)
        if kind == "states":
            found = self.states.get(name)
            return found | {"entity_id": name, "last_updated": "2027-01-12T00:00Z"} if found else (404, "not found")
        if (action := self.actions.get(name.replace("/", "."))) is None:
            return 400, "400: Bad Request"
        response = action(asked.posted)
        return response if isinstance(response, tuple) else {"changed_states": [], "service_response": response}


def steps(start, end, minutes):
    step, start = timedelta(minutes=minutes), start.astimezone(UTC)
    return [(start + at * step, start + (at + 1) * step) for at in range((end - start) // step)]


def nord_pool_action(last_day, minutes=15, unpublished=None):
    """A day's n-th price is 1000 + n per MWh in SE3, and 500 more in SE4."""

    def action(data):
        assert (data["config_entry"], data["currency"]) == ("entry-1", "SEK")
        (area,), day = data["areas"], date.fromisoformat(data["date"])
        if day > last_day:
            return unpublished or {area: []}
        rows = enumerate(
            steps(start_of_day(day), start_of_day(day + timedelta(1)), minutes), 1000 + 500 * (area == "SE4")
        )
        return {area: [{"start": a.isoformat(), "end": b.isoformat(), "price": price} for price, (a, b) in rows]}

    return action


def tibber_action(prices_by_home, first, end, zone, minutes=15):
    def action(data):
        since, until = (datetime.fromisoformat(data[key]) for key in ("start", "end"))
        starts = [
            start.astimezone(zone).isoformat() for start, _ in steps(first, end, minutes) if since <= start < until
        ]
        rows = {home: [{"start_time": at, "price": price} for at in starts] for home, price in prices_by_home.items()}
        return {"prices": rows}

    return action


def amber_sensors(start, prices, channel="general", minutes=5):
    """The attributes of the Price sensor, which has the first price, and of the Forecast sensor."""
    rows = [
        {"duration": minutes, "per_kwh": price, "spot_per_kwh": 0.01, "spike_status": "none"}
        | {"start_time": (a + timedelta(seconds=1)).isoformat(), "end_time": b.isoformat()}
        for price, (a, b) in zip(prices, steps(start, start + timedelta(days=3), minutes), strict=False)
    ]
    shared = {"channel_type": channel, "unit_of_measurement": "$/kWh"}
    return shared | rows[0], shared | {"forecasts": rows[1:]}


def octopus_rates(day, zone, dispatches=()):
    """Intelligent Go's event for a day. `dispatches` are the starts of the half-hours that are off-peak too."""
    rates = []
    for start, end in steps(start_of_day(day, zone), start_of_day(day + timedelta(1), zone), 30):
        is_night = not "05:30" <= f"{start.astimezone(zone):%H:%M}" < "23:30"
        rate = {
            "start": start.astimezone(zone).isoformat(),
            "end": end.astimezone(zone).isoformat(),
            "is_capped": False,
        }
        rate |= {"is_intelligent_adjusted": True} if start in dispatches else {}
        rates.append(rate | {"value_inc_vat": 0.07 if is_night or start in dispatches else 0.28})
    return {"rates": rates, "tariff_code": "E-1R-INTELLI-VAR-22-10-14-C"}


def solcast_day(day, zone, kw):
    """From 10:00 to 14:00."""
    starts = [a.astimezone(zone) for a, _ in steps(start_of_day(day, zone), start_of_day(day + timedelta(1), zone), 30)]
    return [{"period_start": at.isoformat(), "pv_estimate": kw if 10 <= at.hour < 14 else 0} for at in starts]
