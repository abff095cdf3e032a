"""From weighted walkers to ln Ψ or g.

trajectories  runs independent trajectories, for `simulate` and the next two
tilted        their mean weight, which is the (λ,Π) sampler
integration   the integral of their tilted mean over λ
doob          trajectories at the Doob rates, for `simulate` with a tilt
population    one population of walkers, and its resampling
cloning       independent populations, with a guide or without
"""
