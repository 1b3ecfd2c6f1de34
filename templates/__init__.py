"""The Jinja2 templates of generated modules."""
