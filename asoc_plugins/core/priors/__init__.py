"""What is known beforehand: earlier studies and guesses."""

from asoc_plugins.core.priors.beliefs import Beliefs
from asoc_plugins.core.priors.prior import (
    EarlierStudy,
    Point,
    Prior,
    matched_row,
    renamed,
    why_unusable,
)
