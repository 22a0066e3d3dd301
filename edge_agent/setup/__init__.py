"""From a few answers, given at a terminal or on the page, to a home's settings."""
