"""The code behind scripts/scaling and scripts/plot. It runs on Python 3.8."""
