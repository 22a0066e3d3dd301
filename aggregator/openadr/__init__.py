"""An OpenADR 3.1 VEN: a utility's events become dispatch requests, and reports go back."""
