"""The day in progress: each market's price now, against its previous close."""
