"""Methods for any limit state: FORM, importance sampling, subset simulation and perturbed laws."""
