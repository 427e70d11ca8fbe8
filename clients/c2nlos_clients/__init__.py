"""The subscriber, the control client, the viewer and the command line."""
