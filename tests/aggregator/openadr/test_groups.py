"""A utility's targets that stand for groups."""

from aggregator.store.groups import GroupSlot
from hearth_runtime.slots import slot_of
from tests.support.messages import NOW
from tests.support.vtn import event


def test_each_target_gets_its_own_limit_and_an_event_for_one_group_outranks_none_for_another(vtn, ven):
    ven.restart(groups={"TX1": "north", "TX2": "south"})
    vtn.publish(
        event("both", "EXPORT_CAPACITY_LIMIT", targets=["TX1", "TX2", "TX9"]),
        event("urgent", values=[3], targets=["TX1"], priority=0),
        event("usual", values=[8], targets=["TX2"], priority=5),
    )
    ven.step()
    assert {each.title for each in ven.dispatch.requests.values()} == {
        "Export limit of 10 kW for north", "Export limit of 10 kW for south", "Limit of 3 kW for north",
        "Limit of 8 kW for south",
    }  # fmt: skip


def test_a_report_is_of_the_events_group_and_not_of_the_fleet(vtn, ven):
    ven.restart(groups={"TX1": "north"})
    vtn.publish(event(each="PT15M", targets=["TX1"], reportDescriptors=[{"payloadType": "DEMAND"}]))
    ven.meter(0, [20, 30])
    ven.step()
    ven.store.groups.note(slot_of(NOW), [("north", GroupSlot(6, 0, 1, 7, -1, 10))])
    ven.step(14)
    ((resource,),) = [report["resources"] for report in vtn.reports]
    assert (resource["resourceName"], resource["intervals"][0]["payloads"][0]["values"]) == ("TX1", [6])
