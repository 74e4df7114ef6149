"""Estimates of risk aversion from Euler equations, and Toda and Walsh's (2017) diagnostics."""

from cda.economies.toda_walsh import TodaWalshEconomy as TodaWalshEconomy
