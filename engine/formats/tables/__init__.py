"""Delimited text and spreadsheets, whose columns tell what they hold."""
