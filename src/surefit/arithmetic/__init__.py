"""Exact numbers, outward-rounded intervals and the analytic functions."""
