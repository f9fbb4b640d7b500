"""Tables and plots, made from results and never from fitters."""
