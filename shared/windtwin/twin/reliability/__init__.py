"""Turns booked damage into failure probabilities, remaining life and alerts."""
