"""The gateway as a Home Assistant app, under the Supervisor."""
