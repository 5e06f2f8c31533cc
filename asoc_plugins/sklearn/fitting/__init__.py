"""Score the candidates of some families: one fit on one fold, and which fit comes next.

Nothing here knows any library of models.
"""
