"""A study of discretisation schemes: their bias, standard error and time against the step size.

`plan_study` checks the user's choices and sets up the simulations, and `run_study` runs them.
"""

from esg.study.plan import plan_study
from esg.study.results import Cell, Study
from esg.study.runner import run_study

__all__ = ["Cell", "Study", "plan_study", "run_study"]
