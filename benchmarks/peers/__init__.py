"""The same jobs as one would do them without tiltspec. Nothing here imports it."""
