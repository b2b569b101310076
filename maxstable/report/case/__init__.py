"""The figures and words of a priced book, which the page and the workbook both show."""
