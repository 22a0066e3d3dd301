"""The topics of the set-up, in the order in which they come."""

from edge_agent.setup.dialogue import Topic
from hearth_runtime.phrases import phrase

HOME_ASSISTANT = Topic("home-assistant", "Home Assistant", "Home Assistant")
INVERTER = Topic("inverter", phrase("Your inverter"))
PLACE = Topic("place", phrase("Where you live"), "Place")
PRICES = Topic("prices", phrase("Prices"), "Prices")
GRID = Topic("grid", phrase("The connection to the grid"), "The connection to the grid")
BATTERY = Topic("battery", phrase("Home battery"), "Devices")
SOLAR = Topic("solar", phrase("Solar panels"))
CAR = Topic("car", phrase("Car"))
HEAT_PUMP = Topic("heat-pump", phrase("Heating and cooling"))
WATER = Topic("water", phrase("Hot water"))
PUMP = Topic("pump", phrase("Pool pump"))
LIMITS = Topic("limits", phrase("The grid operator's limits"))
MQTT = Topic("mqtt", "MQTT", "MQTT")
ALL = HOME_ASSISTANT, INVERTER, PLACE, PRICES, GRID, BATTERY, SOLAR, CAR, HEAT_PUMP, WATER, PUMP, LIMITS, MQTT
