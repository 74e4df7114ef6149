"""Hansen, Heaton and Luttmer's (1993) bounds on stochastic discount factors, and their tests.

Every function takes ``payoffs`` (a table with a column an asset, or a session) and the keywords of
``market.Market``. Equation numbers are those of NBER Technical Working Paper 145.
"""
