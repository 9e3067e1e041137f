"""The kinds of map, and making and saving one."""
