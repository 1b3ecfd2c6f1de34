"""One file per PDE. The build compiles every public, module-level scheme in them."""
