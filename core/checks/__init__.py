"""Noticing what may make a result wrong, and warning of it. Chains call these, and no method does."""
