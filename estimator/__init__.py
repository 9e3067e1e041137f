"""The mathematics: stamped readings and a seeded generator go in, estimates come out."""
