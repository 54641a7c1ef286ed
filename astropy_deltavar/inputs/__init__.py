"""Private: anything a user holds becomes one prepared map."""
