"""What does a result rest on, and which warnings bear on it? This needs only the model and the checker."""
