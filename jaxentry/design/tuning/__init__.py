"""Tune the gains of a guidance law over dispersed flights."""
