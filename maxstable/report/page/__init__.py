"""The HTML report: its sections as data, and the template that words them."""
