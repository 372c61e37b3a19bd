"""The pixels of a picture that no scene can have made."""
