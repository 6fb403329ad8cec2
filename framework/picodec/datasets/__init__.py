"""What methods learn from and are judged on: small pictures, votes, action logs and a game."""

from picodec.datasets.actions import Trial, action_text, read_log, write_log
from picodec.datasets.bootstrap import Estimate, estimate, resampled_share
from picodec.datasets.pictures import Pictures, fit_to, label_of, read_training_pictures
from picodec.datasets.votes import Opinions, Votes, read_distorted, read_judgements

__all__ = [
    "Estimate",
    "Opinions",
    "Pictures",
    "Trial",
    "Votes",
    "action_text",
    "estimate",
    "fit_to",
    "label_of",
    "read_distorted",
    "read_judgements",
    "read_log",
    "read_training_pictures",
    "resampled_share",
    "write_log",
]
