"""The local descents that use more of a problem than its gradient and its prox."""
