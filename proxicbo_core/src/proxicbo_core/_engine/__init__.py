"""The batched loop, the ProxiCBO update, and the aids around them."""
