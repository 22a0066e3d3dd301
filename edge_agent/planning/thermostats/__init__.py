"""Plans a thermostat by its setpoint. Temperatures here carry the unit's sign, so cooling reads like heating."""
