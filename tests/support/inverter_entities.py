"""Entities with the ids, units and options that each inverter's integration gives them.

Each home shows 3 kW of PV, a battery at 55% that charges at 2 kW, and an export of 0.5 kW.
"""

from dataclasses import dataclass, field, replace


@dataclass(frozen=True)
class Installed:
    """One setup of an integration. Entities from YAML have neither an integration nor a device."""

    integration: str
    devices: dict
    """By device, and then by entity: the state and the attributes."""
    services: tuple = field(default=())

    def changed(self, changes):
        """None removes an entity."""
        devices = {
            device: {entity: shown for entity, was in entities.items() if (shown := changes.get(entity, was))}
            for device, entities in self.devices.items()
        }
        return replace(self, devices=devices)

    @property
    def entities(self):
        return {entity: shown for entities in self.devices.values() for entity, shown in entities.items()}


def sensor(state, unit="W"):
    return state, {"unit_of_measurement": unit}


def number(state, low, high, unit="W", step=1):
    return state, {"min": low, "max": high, "step": step, "unit_of_measurement": unit}


def select(*options):
    """The first is selected."""
    return options[0], {"options": list(options)}


def named(prefix, **entities):
    """`sensor__soc` becomes `sensor.PREFIXsoc`."""
    return {key.replace("__", f".{prefix}", 1): shown for key, shown in entities.items()}


ON, OFF, SOC = ("on", {}), ("off", {}), sensor(55, "%")
_MINUTES = select(*(f"{minute // 60:02}:{minute % 60:02}:00" for minute in range(1440)))
_SOLAREDGE_COMMANDS = select(
    "Maximize Self Consumption",
    "Solar Power Only (Off)",
    "Charge from Solar Power",
    "Charge from Solar Power and Grid",
    "Discharge to Maximize Export",
    "Discharge to Minimize Import",
)

SUNGROW = named(
    "",
    sensor__battery_power=sensor(-2000),
    sensor__battery_charging_power=sensor(2000),
    sensor__battery_discharging_power=sensor(0),
    sensor__battery_level=SOC,
    sensor__battery_level_nominal=sensor(57, "%"),
    sensor__battery_min_soc=sensor(5, "%"),
    sensor__battery_capacity_high_precision=sensor(9.6, "kWh"),
    sensor__total_dc_power=sensor(3000),
    sensor__export_power_raw=sensor(500),
    sensor__export_power=sensor(500),
    sensor__import_power=sensor(0),
    sensor__meter_active_power=sensor(-500),
    sensor__inverter_rated_output=sensor(8000),
    **{f"sensor__{of}phase_{phase}_current": sensor(1, "A") for of in ("", "meter_") for phase in "abc"},
    select__ems_mode=select("Self-consumption mode (default)", "Forced mode", "External EMS", "VPP"),
    select__battery_forced_charge_discharge=select("Stop (default)", "Forced charge", "Forced discharge"),
    number__battery_forced_charge_discharge_power=number(0, 0, 5000, step=100),
    number__battery_max_charge_power=number(5000, 10, 5000, step=100),
    number__battery_max_discharge_power=number(4200, 10, 5000, step=100),
)
HUAWEI = {
    "inverter": named("inverter_", sensor__input_power=sensor(3000), sensor__active_power=sensor(1000)),
    "meter": named("power_meter_", sensor__active_power=sensor(500)),
    "unit": named("battery_1_", sensor__state_of_capacity=SOC, sensor__charge_discharge_power=sensor(1000)),
    "batteries": named(
        "batteries_",
        sensor__state_of_capacity=SOC,
        sensor__charge_discharge_power=sensor(2000),
        number__maximum_charging_power=number(5000, 0, 5000),
        number__maximum_discharging_power=number(5000, 0, 5000),
        select__working_mode=select("maximise_self_consumption", "fully_fed_to_grid"),
        switch__charge_from_grid=ON,
    ),
}
SOLAREDGE = {
    "inverter": named(
        "solaredge_i1_",
        sensor__ac_power=sensor(1000),
        sensor__dc_power=sensor(1020),
        select__storage_control_mode=select("Remote Control", "Maximize Self Consumption", "Time of Use"),
        select__storage_default_mode=_SOLAREDGE_COMMANDS,
        select__storage_command_mode=_SOLAREDGE_COMMANDS,
        select__ac_charge_policy=select("Always Allowed", "Disabled"),
        number__storage_command_timeout=number(3600, 0, 86400, "s"),
        number__storage_charge_limit=number(5000, 0, 5000),
        number__storage_discharge_limit=number(5000, 0, 5000),
    ),
    "meter": named("solaredge_i1_m1_", sensor__ac_power=sensor(500), sensor__ac_power_a=sensor(100)),
    "battery": named(
        "solaredge_i1_b1_",
        sensor__dc_power=sensor(2000),
        sensor__state_of_energy=SOC,
        sensor__maximum_energy=sensor(9.7, "kWh"),
    ),
}
FRONIUS = {
    "site": named(
        "solarnet_power_",
        sensor__battery_charge=sensor(2000),
        sensor__battery_discharge=sensor(0),
        sensor__grid_import=sensor(0),
        sensor__grid_export=sensor(500),
        sensor__photovoltaics=sensor(3000),
    ),
    "battery": named("byd_battery_box_", sensor__state_of_charge=SOC, sensor__maximum_capacity=sensor(10240, "Wh")),
    "inverter": named(
        "symo_gen24_",
        number__battery_charge_power_limit=number(100, -100, 100, "%"),
        number__battery_discharge_power_limit=number(100, -100, 100, "%"),
        switch__battery_charge_power_limiting=OFF,
        switch__battery_discharge_power_limiting=OFF,
        switch__battery_grid_charging=ON,
    ),
}
FRONIUS_MODBUS = {
    "inverter": named("fronius_symo_gen24_", sensor__pv_power=sensor(3000), sensor__storage_power=sensor(-2000)),
    "meter": named("fronius_smart_meter_ts_65a_3_", sensor__meter_1_power=sensor(-500)),
    "battery": named(
        "byd_battery_box_",
        sensor__state_of_charge=SOC,
        sensor__capacity=sensor(10240, "Wh"),
        select__storage_control_mode=select("Auto", "Charge from Grid", "Discharge to Grid", "Block Discharging"),
        number__grid_charge_power=number("unavailable", 0, 10100, step=10),
        number__grid_discharge_power=number("unavailable", 0, 10100, step=10),
    ),
}
GOODWE = named(
    "goodwe_",
    sensor__battery_power=sensor(-2000),
    sensor__battery_state_of_charge=SOC,
    sensor__pv_power=sensor(3000),
    sensor__active_power=sensor(500),
    sensor__active_power_l1=sensor(100),
    select__ems_mode=select("auto", "charge_pv", "conserve", "battery_standby", "charge_battery", "discharge_battery"),
    number__ems_power_limit=number(0, 0, 20000, step=100),
)
SOLAX = named(
    "solax_",
    sensor__battery_power_charge=sensor(2000),
    sensor__battery_capacity=SOC,
    sensor__pv_power_total=sensor(3000),
    sensor__measured_power=sensor(500),
    select__charger_use_mode=select("Self Use Mode", "Manual Mode"),
    select__remotecontrol_power_control_mode_1=select("Disabled", "Enabled Battery Control", "Enabled No Discharge"),
    number__remotecontrol_active_power_mode_1=number(0, -30000, 30000, step=100),
    number__remotecontrol_autorepeat_duration_mode_1_9=number(0, 0, 172800, "s"),
    button__remotecontrol_trigger_mode_1_7=("unknown", {}),
)
SOLIS = named(
    "solis_s6_eh1p_",
    sensor__battery_power=sensor(2000),
    sensor__battery_charge_power=sensor(2000),
    sensor__battery_discharge_power=sensor(0),
    sensor__battery_soc=SOC,
    sensor__total_pv_power=sensor(3000),
    sensor__grid_power_net=sensor(-500),
    sensor__remote_dispatch_capability=(0xAA55, {}),
)
DEYE = named(
    "inverter_",
    sensor__battery=SOC,
    sensor__battery_power=sensor(-2000),
    sensor__pv_power=sensor(3000),
    sensor__grid_power=sensor(-500),
    select__work_mode=select("Zero Export To CT", "Export First"),
    number__battery_max_discharging_current=number(120, 0, 240, "A"),
)
FOXESS = named(
    "",
    sensor__invbatpower=sensor(-2, "kW"),
    sensor__battery_charge=sensor(2, "kW"),
    sensor__battery_discharge=sensor(0, "kW"),
    sensor__battery_soc=SOC,
    sensor__pv_power=sensor(3, "kW"),
    sensor__grid_consumption=sensor(0, "kW"),
    sensor__feed_in=sensor(0.5, "kW"),
    select__work_mode=select("Self Use", "Feed-in First", "Back-up", "Force Charge", "Force Discharge"),
    number__force_charge_power=number(5, 0, 5, "kW", 0.001),
    number__force_discharge_power=number(5, 0, 5, "kW", 0.001),
)
GIVENERGY = {
    "power": named(
        "givtcp_fd1234g567_",
        sensor__battery_power=sensor(-2000),
        sensor__soc=SOC,
        sensor__pv_power=sensor(3000),
        sensor__grid_power=sensor(500),
        sensor__export_power=sensor(500),
    ),
    "inverter": named(
        "givtcp_fd1234g567_",
        sensor__battery_capacity_kwh=sensor(9.52, "kWh"),
        sensor__invertor_max_bat_rate=sensor(3600),
        sensor__invertor_max_inv_rate=sensor(5000),
    ),
    "control": named(
        "givtcp_fd1234g567_",
        switch__eco_mode=ON,
        switch__enable_charge_schedule=OFF,
        switch__enable_discharge_schedule=OFF,
        number__target_soc=number(100, 4, 100, "%"),
        number__battery_charge_rate=number(3600, 0, 3600),
        number__battery_discharge_rate=number(3600, 0, 3600),
        select__battery_pause_mode=select("Disabled", "PauseCharge", "PauseDischarge", "PauseBoth"),
    ),
    "timeslots": {
        f"select.givtcp_fd1234g567_{slot.format(end)}": _MINUTES
        for slot in ("charge_{}_time_slot_1", "discharge_{}_time_slot_1", "battery_pause_{}_time_slot")
        for end in ("start", "end")
    },
}
VICTRON = named(
    "victron_",
    sensor__system_battery_power=sensor(2000),
    sensor__system_battery_soc=SOC,
    sensor__system_grid_l1_power=sensor(-500),
    number__settings_ess_batterylife_minimumsoc=number(10, 0, 100, "%", 5),
)
POWERWALL = {
    "site": named(
        "my_home_",
        sensor__battery_power=sensor(-2, "kW"),
        sensor__percentage_charged=SOC,
        sensor__solar_power=sensor(3, "kW"),
        sensor__grid_power=sensor(-0.5, "kW"),
        select__operation_mode=select("self_consumption", "autonomous", "backup"),
        number__backup_reserve=number(20, 0, 100, "%"),
        switch__allow_charging_from_grid=ON,
    )
}

INSTALLED = {
    "sungrow": Installed("", {"": SUNGROW}),
    "huawei": Installed("huawei_solar", HUAWEI, ("forcible_charge", "forcible_discharge", "stop_forcible_charge")),
    "solaredge": Installed("solaredge_modbus_multi", SOLAREDGE),
    "fronius": Installed("fronius", FRONIUS),
    "fronius_modbus": Installed("fronius_modbus", FRONIUS_MODBUS),
    "goodwe": Installed("goodwe", {"inverter": GOODWE}),
    "solax": Installed("solax_modbus", {"inverter": SOLAX}),
    "solis": Installed("solis_modbus", {"inverter": SOLIS}, ("solis_dispatch", "solis_dispatch_stop")),
    "deye": Installed("solarman", {"inverter": DEYE}),
    "foxess": Installed("foxess_modbus", {"inverter": FOXESS}),
    "givenergy": Installed("mqtt", GIVENERGY),
    "victron": Installed("victron", {"system": VICTRON}),
    "powerwall": Installed("tesla_fleet", POWERWALL),
}
