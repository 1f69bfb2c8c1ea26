"""What every fit to a log shares: its statistics, its warnings, and what it writes."""
