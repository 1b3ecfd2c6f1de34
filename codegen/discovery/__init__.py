"""Find every conservative scheme on a stencil (sections 2 and 3.3 of the paper)."""
