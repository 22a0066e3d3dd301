"""The operator's pages. They call what the API calls, and work without scripts."""
