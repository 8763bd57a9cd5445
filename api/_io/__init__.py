"""Files: paths, archives, tables, and the samples that go into them."""
