"""From numbers, clock times and dates to hours."""
