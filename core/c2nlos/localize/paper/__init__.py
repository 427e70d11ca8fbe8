"""The paper's own methods, kept as references."""
