"""Learning from prices (Adam, Marcet and Nicolini): ten facts, and the model fitted to them."""
