"""What is paid on fixings, and how it is smoothed and controlled."""
