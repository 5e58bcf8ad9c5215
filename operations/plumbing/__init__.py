"""What the verbs share: how they are declared, how they read, and how they write and report."""
