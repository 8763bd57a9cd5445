"""From the bytes of an .ode file to statements and syntax trees."""
