"""Continue a search: its stored scores, and the test that they belong to this data and model."""

from asoc_plugins.sklearn.resume.checkpoint import (
    StoredScores,
    read_description,
    read_scores,
    with_labels,
)
from asoc_plugins.sklearn.resume.earlier import earlier_search
from asoc_plugins.sklearn.resume.fingerprint import Fingerprint

__all__ = [
    "Fingerprint",
    "StoredScores",
    "earlier_search",
    "read_description",
    "read_scores",
    "with_labels",
]
