"""The fuel-optimal powered descent."""
