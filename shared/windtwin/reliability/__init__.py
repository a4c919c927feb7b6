"""Failure probabilities and remaining life."""

from windtwin.reliability._failure import Failure, failure_probability
from windtwin.reliability._form import Form, form
from windtwin.reliability._perturbation import Perturbation, perturbed, perturbed_moments

__all__ = [
    "Failure",
    "Form",
    "Perturbation",
    "failure_probability",
    "form",
    "perturbed",
    "perturbed_moments",
]
