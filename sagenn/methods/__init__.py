"""From a fitted source and a table to a head: the `problem`, the methods' `steps`, the `review`."""

from sagenn.methods.problem import Problem
from sagenn.methods.review import solve
from sagenn.methods.steps import METHODS, Answer, check_method

__all__ = ["METHODS", "Answer", "Problem", "check_method", "solve"]
