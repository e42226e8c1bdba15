"""From intraday prices to realized measures."""
