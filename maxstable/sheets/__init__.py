"""Sheets of terms: from the rows of a spreadsheet to contracts and their indices."""
