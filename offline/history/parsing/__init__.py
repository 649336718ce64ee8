"""From the cells of a table to values: numbers, times, returns and ticks."""
