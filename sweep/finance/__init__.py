"""Options: what moves, what is paid, their Greeks, and the estimators that suit them."""
