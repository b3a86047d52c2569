"""What both engines share: the motors, the hidden errors and the events of an episode."""
