"""The torch networks of the deep policies. Only training imports them."""
