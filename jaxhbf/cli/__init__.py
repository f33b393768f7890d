"""The command line. Each command parses its flags, calls one public function, and prints."""
