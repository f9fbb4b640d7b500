"""Helpers that know nothing of survival data: checks, types, quadrature, messages, threads."""
