"""Downmodes: Smith and Rea's backup laws, which give up the target in order to land safely."""
