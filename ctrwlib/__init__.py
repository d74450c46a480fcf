"""Continuous time random walks on finite chains."""

from .base import AccuracyWarning
from .record import Record

__all__ = ["AccuracyWarning", "Record"]
