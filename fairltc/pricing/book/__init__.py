"""The book as it stands: reserves, cash flows and scenarios."""
