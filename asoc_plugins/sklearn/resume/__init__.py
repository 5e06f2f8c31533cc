"""Continue a search: its stored scores, and the test that they belong to this data."""

from asoc_plugins.sklearn.resume.checkpoint import StoredScores, read_scores
from asoc_plugins.sklearn.resume.fingerprint import Terms

__all__ = ["StoredScores", "Terms", "read_scores"]
