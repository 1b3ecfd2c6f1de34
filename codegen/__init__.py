"""The compiler. Private: use the names that `conslaw` exports."""
