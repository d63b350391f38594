"""LSL in, ZeroMQ out: daemon, control, replay, messages and client."""
