"""How often events deliver and cost what their previews said."""
