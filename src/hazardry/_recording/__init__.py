"""How times were recorded: finding it out, describing it, and turning it into periods."""
