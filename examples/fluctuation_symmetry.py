"""Does the Gallavotti-Cohen symmetry survive driving that is not symmetric in time?

Only in part: g(λ) mirrors the g of the reversed protocol, and no longer itself.
"""

from tiltspec import Chain, Jump, Protocol, scgf


def driven_by(rate: Protocol) -> Chain:
    hops = [Jump("10", "01", 1.0), Jump("01", "10", rate)]
    left = [Jump("0", "1", rate, at="left"), Jump("1", "0", 0.3, at="left")]
    right = [Jump("1", "0", 1.0, at="right"), Jump("0", "1", 0.3, at="right")]
    return Chain(8, hops + left + right)


stairs = Protocol.steps([0.05, 0.6, 3.0], [0.5, 1.0, 0.5])
forward = scgf(driven_by(stairs), "entropy-flow", [0.2, 0.8])
backward = scgf(driven_by(stairs.reversed()), "entropy-flow", 0.8)
print(f"g(0.2)          = {forward.g[0]:.9f}")
print(f"g(0.8)          = {forward.g[1]:.9f}")
print(f"g_reversed(0.8) = {backward.g[0]:.9f}")
