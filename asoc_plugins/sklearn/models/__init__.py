"""What is searched: each model with its space (begin with `family.py`), and each library."""
