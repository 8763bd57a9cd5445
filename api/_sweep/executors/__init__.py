"""Where a sweep's points are computed."""
