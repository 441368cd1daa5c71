"""Bias, standard error and time against step size, for chosen schemes."""

from esg.study.plan import plan_study
from esg.study.results import Cell, Study
from esg.study.runner import run_study

__all__ = ["Cell", "Study", "plan_study", "run_study"]
