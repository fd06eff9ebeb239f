"""The IP link: its protocol, the adapter to the modem, the TUN device and the demo."""
