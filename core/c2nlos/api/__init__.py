"""The functions that `import c2nlos` gives, and that the file commands call."""
