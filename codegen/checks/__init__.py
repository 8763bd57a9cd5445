"""What the equations must satisfy before they are compiled."""
