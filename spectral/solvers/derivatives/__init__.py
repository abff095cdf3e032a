"""What is read off the Perron vectors, and the bounds on its error."""
