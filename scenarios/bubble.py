"""The bubble market, with and without short sales."""

import cda

print(cda.analysis.bubble_measures(cda.run("ssw", seed=1)))
batch = cda.run_many("ssw", runs=50, seed=1, sweep={"short_limit": [0, 5]})
print(cda.compare(batch, measure="rad"))
