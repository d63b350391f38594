"""The prosthetic hand bridge: decisions in over ZeroMQ, joint angles out over a serial port."""
