"""The one judge: every candidate, whatever made it, meets the same plant, scenarios and limits here."""
