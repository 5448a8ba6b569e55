"""The look, pages and charts that the reports and the console share."""
