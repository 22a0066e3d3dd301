"""What the resident has set: the settings file, the tariff and the switches."""
