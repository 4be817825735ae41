"""A study's posterior: how it is sampled, summarised and checked."""
