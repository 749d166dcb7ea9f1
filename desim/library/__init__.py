"""Model classes to use or to subclass."""
