"""Random draws from textbook families of oscillators, and the integrator that judges them."""
