"""Measures what each home delivered in each programme, and books what it is owed."""
