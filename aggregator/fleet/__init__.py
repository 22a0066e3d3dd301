"""The homes, their membership, and the messages that go to and from them."""
