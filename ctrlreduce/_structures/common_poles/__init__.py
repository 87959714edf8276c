"""MIMO models whose channels all have the same poles, each with a full residue matrix."""
