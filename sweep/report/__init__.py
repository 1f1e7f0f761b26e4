"""Results for people to read: figures, the report and the live page."""
