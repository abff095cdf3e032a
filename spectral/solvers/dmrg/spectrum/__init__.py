"""What a long chain gives beyond its Perron pair: the derivatives of g, and the spectral gap.

Both put further vectors into the shared basis of the dominant phase, and climb the same ladder.
"""
