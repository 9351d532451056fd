"""Likely mistakes that leave every record legal. Each batch records their signs, and warnings come from the total."""
