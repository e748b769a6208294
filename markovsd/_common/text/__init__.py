"""Names, tables and LaTeX: text that is shown to users."""
