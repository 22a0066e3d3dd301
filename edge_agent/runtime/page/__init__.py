"""The resident's page. Only `publisher` runs in the control loop, and only the `desk` is shared with it."""
