"""The Perron pair of a long chain at constant rates, by a two-sided DMRG in a balanced gauge.

    g = l·Hx / l·x,

for a right vector x and a left vector l that are matrix products in one shared basis (`state`).
Sweeps improve both on two sites at a time (`local`) and truncate them together (`basis`). A product
gauge keeps them alike (`gauge`). Where it makes H symmetric there is one vector, and g is a lower
bound.

The error of g is the sum of these parts:

    truncation   the two-sided variance, measured on H, times a time that    `measuring`, `error`
                 the changes from one bond dimension to the next show
    sweeps       what further sweeps would still change                      `error`
    phases       how far another phase could lie above, or push it up        `phases`
    rounding     against the size of H, over the cosine of the vectors       `run`

They are estimates, which the audit family `dmrg` holds against the exact solver. A `run` takes one
start up a ladder of truncations, and `phases` races the `starts`.
"""
