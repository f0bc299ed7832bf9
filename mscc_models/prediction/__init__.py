"""Using a trained model: on a user's own images, or exported."""
