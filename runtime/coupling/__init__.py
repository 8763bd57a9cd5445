"""Averages for coupled oscillators. docs/reduction-theory.md derives their formulas."""
