"""What users run: one solve, and all that is made of several.

solve         The function that users call, with its keywords' defaults
single        One solve from one guess
discrete/     Controls with `values=`: relaxed, rounded and timed
infinite/     `tf=np.inf`, by ever longer horizons
multistart/   `starts=`
control/      `Controller`
sweeps/       `sweep`
workers/      Runs tasks here, on local processes or on an executor
"""
