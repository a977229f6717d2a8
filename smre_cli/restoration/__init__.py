"""From one array of data and its settings to a Result."""
