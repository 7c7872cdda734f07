"""From one scenario to one stored result, or a series of TTIs."""
