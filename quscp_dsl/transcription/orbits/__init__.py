"""Guesses from orbital mechanics, and the survey of dates and revolutions that ranks them."""
