"""The compiled part of the runtime."""
