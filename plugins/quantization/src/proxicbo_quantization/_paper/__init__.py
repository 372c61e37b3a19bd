"""The paper's sparse problem and experiments, and an ablation of ``recover``."""
