"""The statistical tests that decide `trusted` for a sampled value.

A test that fails adds a doubt to the point, and a point is trusted if it has none. The module named
beside each test gives its formula, and the reason for its threshold.

    Test                   Module        It finds that                            Applied to
    Effective sample size  weights       few trajectories hold the weight         tilted, ΔF
    Pareto k̂               weights       the weights have a heavy tail            tilted, ΔF
    Spread                 replicas      independent populations disagree         populations
    Ancestry               replicas      the walkers descend from one or two      populations
    Size drift             replicas      smaller populations give another value   populations
    Time drift             replicas      ln Ψ does not yet grow at a steady rate  long runs
    Lower bound            significance  ln Ψ is below a rigorous bound           ln Ψ without `tau`
    Range of starts        significance  the value depends on the start           long runs
    Rare events            slopes        few trajectories hold the variance of X  every mean of X
    Memory                 slopes        walkers remember the burn-in             long runs' means
    Mean drift             slopes        the mean of X still changes              long runs' means
    Mismatch               mismatch      the left vector is too rough             Doob dynamics

"Populations" are the methods `cloning` and `guided`, and "long runs" are theirs in the long-time
limit. ΔF is Jarzynski's estimate in `simulate`. The slope g′ is a mean of X. If it fails but was
not asked for, it gets an infinite error and g keeps its trust (`slopes.judged`).

Two kinds of doubt need no statistics. The estimators doubt a value at λ ≠ 0 if every trajectory
gave the same X. A Langevin run is doubted if it meets a cutoff or a singular wall, or if the bias
of its step exceeds its standard error (`tiltspec.questions.simulation`).

The Doob dynamics of a long chain is also held to the DMRG's g′, and shares the DMRG's doubts
(`estimators.doob`).

No test can see weight that no walker approaches, unless the lower bound includes it.
"""
