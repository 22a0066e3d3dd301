"""The resident's page. Only `publisher` runs in the control loop, and only the `exchange` is shared with it."""
