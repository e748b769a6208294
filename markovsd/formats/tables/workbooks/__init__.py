"""Spreadsheet files: xlsx, xls and ods."""
