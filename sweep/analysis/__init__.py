"""From estimates to errors, slopes and verdicts."""
