"""Special points, branches of equilibria and curves in two parameters, as users receive them."""
