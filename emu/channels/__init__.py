"""Where TPs and UEs stand, and one module for each source of the channels between them."""
