"""What every layer uses: errors, checks of arguments, files, progress and resources."""
