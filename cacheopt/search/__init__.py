"""The incumbent and the bound. Every method reports to them, and nothing counts until it is checked here."""
