"""The case that `muphys new` proposes for a vessel."""
