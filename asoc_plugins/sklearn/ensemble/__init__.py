"""The ensemble: keep the best candidates' models of the folds, and choose a blend of them."""
