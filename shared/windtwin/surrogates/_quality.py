"""When a fit is too poor to rely on."""

#: Of the share of the variance that is predicted at points left out.
POOR_Q2 = 0.8
