"""Chaperone beside a plain nginx proxy: one core for the proxy, another for load and backend."""
