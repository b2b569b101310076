"""Read publishers' daily and hourly files into one table of dates by sites."""
