"""Evaluation, intervals, tables and plots."""
