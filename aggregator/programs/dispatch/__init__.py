"""Dispatch: keeps the fleet under a limit, or on a target, at least cost to the homes."""
