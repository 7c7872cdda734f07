"""What is to be designed: a module for each objective, and the precoders and rates that follow."""
