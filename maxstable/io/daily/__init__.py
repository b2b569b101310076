"""Daily records: from publishers' files to one table of dates by sites."""
