"""The messages of the stream, and the requests of the control socket."""
