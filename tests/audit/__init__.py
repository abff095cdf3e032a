"""A seeded audit of tiltspec's errors against independent oracles. See docs/audit.md."""
