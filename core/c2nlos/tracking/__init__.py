"""Follow objects from revolution to revolution."""
