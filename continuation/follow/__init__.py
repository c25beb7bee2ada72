"""The one curve follower, and the protocol that its problems implement."""
