"""The facts that go with an alert, and the sentence that tells them."""
