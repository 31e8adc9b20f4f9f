"""All that touches a user's model: copy it, feed it, find its head, read features, write back."""
