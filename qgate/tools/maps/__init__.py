"""Acoustic maps, after Guo et al. (2022): where on the chest each heart sound is loudest."""
