"""Test instruments built on the modem: a link analyser, a channel sounder and a radio self-test."""
