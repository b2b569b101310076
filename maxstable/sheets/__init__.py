"""Term sheets: from the rows of a spreadsheet to contracts and their indices."""
