"""The discrete conservation laws as programs, which the monitor runs on recorded steps."""
