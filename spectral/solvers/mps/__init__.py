"""Matrix-product states, which solve chains far too long for a full vector."""
