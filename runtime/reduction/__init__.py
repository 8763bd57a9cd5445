"""The phase-amplitude reduction. docs/reduction-theory.md derives its formulas."""
