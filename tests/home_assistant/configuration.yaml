homeassistant:
  time_zone: Europe/Berlin
  unit_system: metric
  currency: EUR
  country: DE
  latitude: 52.5163
  longitude: 13.3777
recorder:
  commit_interval: 0
history:
stand_ins:

input_boolean:
  compressor:
  element:
    initial: true
  battery_remote:
  wallbox:
    initial: true
input_number:
  battery: { min: -5000, max: 5000, step: 1, initial: 0 }
  wallbox: { min: 6, max: 16, step: 1, initial: 16, unit_of_measurement: A }

climate:
  - platform: generic_thermostat
    name: Living room
    heater: input_boolean.compressor
    target_sensor: sensor.living_room_temperature
    target_temp: 21
    target_temp_step: 0.5
    initial_hvac_mode: heat

template:
  - switch:
      - name: Boiler
        state: "{{ is_state('input_boolean.element', 'on') }}"
        turn_on: { action: input_boolean.turn_on, target: { entity_id: input_boolean.element } }
        turn_off: { action: input_boolean.turn_off, target: { entity_id: input_boolean.element } }

mqtt:
  number:
    - name: Battery setpoint
      command_topic: house/battery/setpoint
      state_topic: house/battery/setpoint
      retain: true
      min: -5000
      max: 5000
      unit_of_measurement: W
  water_heater:
    - name: Hot water
      modes: ["off", electric]
      mode_command_topic: house/tank/mode
      mode_state_topic: house/tank/mode
      temperature_command_topic: house/tank/setpoint
      temperature_state_topic: house/tank/setpoint
      current_temperature_topic: house/tank/temperature
      min_temp: 30
      max_temp: 70
