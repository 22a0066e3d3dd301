"""Prices, weather and meter data from outside: tables, files and feeds."""
