"""Monte Carlo estimators. Import them from `tiltspec`."""
