"""The whole gateway on the clock of a building simulator that plays Home Assistant."""
