"""How well recordings are decoded."""
