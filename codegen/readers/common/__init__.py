"""What the readers share: places in a file, and expressions built as written, within limits."""
