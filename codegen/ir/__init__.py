"""The stencil IR and its passes."""
