"""Matrix-product states, for any model with local terms: the method `mps`.

A vector over the 2^L configurations is held at a bond dimension χ, and evolved under H(λ, t) in
steps of length h. Its overlap at the end gives ln Ψ, and its growth at the fixed point of a cycle
gives g. Call that number v(χ, h). It is exact only for χ = 2^(L/2) and h → 0. With h the coarsest
step, χ the largest bond dimension used, and χ′ ≤ χ a cheaper one at which the steps are halved and
extrapolated to zero,

    value = v(χ, h) + [v(χ′, 0) − v(χ′, h)]                     `convergence.Ladder.reading`

    E = truncation      the last changes of v as χ grows        `convergence.Ladder.truncated`
      + steps           the gap between two extrapolations      `convergence.Ladder._extrapolated`
      + transfer        how far v(χ′, h) is from v(χ, h)        `convergence.Ladder._transfer`
      + rounding        a few roundings for each gate           `readings._rounding`
      + relaxation      for g, how far the state still moves    `power_iteration.PowerIteration`
      + disagreement    for ln Ψ, of the ways to contract it    `convergence.disagreement`

    error = max(E, min(4·E, tol))                               `solver.MpsSolver._attempt`

A slope and a profile get the same terms but the last, and `tol` does not apply to them. For g,
every phase that could be the highest gets such a value, and the error of the best is widened to
cover those that tie with it (`phases.dominant`). A `tol` below the default is reached by way of
looser ones (`tightening`). A point is trusted if all of these hold:

- E could be estimated and is within `tol`, in the best phase and in any that ties with it;
- the value is not below the rigorous bound of `spectral.operators.lower_bounds`;
- no two phases tie, if a profile was asked for.

The error is an estimate and not a bound. The reason to believe it is that each approximation is
varied on its own, and its effect is read off the answer itself, from at least three values, since
two can agree by chance. It would miss a plateau in χ that lasts for three bond dimensions, and a
phase to which none of the three starts relaxes.

The budget is our own, and its margins are chosen by judgement. These tests in
`tests/spectral/test_mps.py` require the true error to lie within the stated one:

- with truncation, `test_fourteen_lopsided_sites_agree_with_the_exact_solver`;
- on random chains of up to 11 sites, `test_any_chain_agrees_with_the_exact_solver`;
- on 100 sites, `test_the_open_tasep_of_a_hundred_sites_follows_its_series`.

The audit family `mps` does the same on chains too short to be truncated.

Read `solver` first, then `convergence`, then `readings`. The evolution itself is in `tebd`, which
the error does not look into: it is found from the values v(χ, h), and not from discarded weights.
"""
