"""Continue a search: its stored scores, and what has changed since."""
