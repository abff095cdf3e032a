"""What a method must get right on a product of independent parts."""

from tiltspec import scgf

PRODUCT_SIZES = (12, 7, 6, 6, 6, 6)
ROUNDING = 1e-13
"""Of the parts' own answers."""


def check_method(method, product):
    """The entropy flow needs each edge's reverse, which is looked up by a key of both its ends."""
    assert product.network.states > 10**5
    question = (product.network, "entropy-flow")
    if method.samples:
        lam, time = 0.1, 2
        found = scgf(*question, lam, method=method.name, time=time, samples=2000, seed=1)
        right = product.log_psi("entropy-flow", lam, time)
        assert found.trusted.all()
        assert abs(found.log_psi[0] - right) < 4 * found.log_psi_error[0] < 0.2 * abs(right)
        return
    found = scgf(*question, 0.3, method=method.name)
    assert found.trusted.all()
    assert abs(found.g[0] - product.g("entropy-flow", 0.3)) - ROUNDING <= found.error[0] < 1e-8
    found = scgf(*question, 0.3, method=method.name, time=1)
    missed = abs(found.log_psi[0] - product.log_psi("entropy-flow", 0.3, 1))
    assert found.trusted.all()
    assert missed - ROUNDING <= found.log_psi_error[0] < 1e-6
