"""The land that drains to each outlet."""
