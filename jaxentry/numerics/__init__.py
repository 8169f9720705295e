"""Integrators, tables, root finders, optimisers and distributions, with no flight physics."""
