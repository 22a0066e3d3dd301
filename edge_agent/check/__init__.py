"""What `hearth-edge check` finds out, apart from how it is shown."""
