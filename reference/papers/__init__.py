"""The papers' printed figures, reproduced with icc_port."""

from .command import main
from .settings import Setting, grids

__all__ = ["Setting", "grids", "main"]
