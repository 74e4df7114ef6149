"""Markets with insiders (Berner, Feri and Plott 2005), analysed as in Grazzini (2011, §5-6)."""
