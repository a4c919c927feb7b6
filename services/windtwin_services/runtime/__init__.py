"""Joins the stages, `embedded` or `deployed`. What both need stands here."""
