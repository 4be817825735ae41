"""From labels to periods: dates, weeks and months, down a column or across the header."""
