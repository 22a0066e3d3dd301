"""How long the console's overview takes with 10,000 homes and a week of data, beside 100 homes."""
