"""Power-to-gas from curtailed wind, delivered by compressed-gas trucks (Salimu et al. 2024)."""
