"""The tilted generator H(λ, t) of a model and an observable."""
