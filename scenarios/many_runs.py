"""Does faster learning speed up convergence in Smith's market, and is its equilibrium unique?"""

import cda

RATE = "strategies.zip.learning_rate"

batch = cda.run_many("smith", runs=100, seed=1, sweep={RATE: [0.02, 0.1, 0.5]})
print(batch.periods.pivot(index="period", columns=RATE, values="alpha").round(2), end="\n\n")
cda.plots.batch_chart(batch).savefig("many_runs.png")

long_run = cda.run("smith", seed=2, overrides={"periods": 900})
others = cda.run_many("smith", runs=50, seed=3, overrides={"periods": 40}, logs=True)
print(cda.analysis.stationarity_test(long_run), end="\n\n")
print(cda.analysis.ergodicity_test(long_run, others.sessions.values()))
