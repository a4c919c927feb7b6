"""Failure probabilities and remaining life."""

from windtwin.reliability._methods.failure import Failure, failure_probability
from windtwin.reliability._methods.form import Form, form
from windtwin.reliability._methods.perturbation import Perturbation, perturbed, perturbed_moments

__all__ = [
    "Failure",
    "Form",
    "Perturbation",
    "failure_probability",
    "form",
    "perturbed",
    "perturbed_moments",
]
