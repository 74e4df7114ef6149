"""The CAPM in the laboratory: Bossaerts, Plott and Zame (2001). Equation numbers are theirs."""
