"""What carries a message: links, switch ports, routes and protocols."""
