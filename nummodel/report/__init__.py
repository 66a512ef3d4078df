"""Results, reports and comparisons as tables, JSON and files."""
