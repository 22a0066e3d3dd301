"""Each service that gives prices or weather: how to ask it, and how to read its reply."""
