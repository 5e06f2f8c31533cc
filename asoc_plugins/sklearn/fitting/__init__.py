"""Score the candidates: which fit comes next, and the fit itself. No library of models is named.

Begin with `schedule.py`. It takes new candidates from `queue.py`, which gets their settings from
`proposals.py`, and it hands out the fits of `cross_validation.py`.

- A *family* is one of the user's estimators with its space. It goes by its position among them.
- The *baseline* is the first candidate of the whole search.
- A candidate's *turn* is a fold's position in the order in which that candidate is scored.
- A *rung* is a number of rounds at which a booster is scored. See `ladder.py`.
- A pipeline's *head* is its leading steps, which candidates share. See `preparation.py`.
"""
