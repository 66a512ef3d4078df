"""The certificate, the reference solve and the verdicts."""
