"""Localization and SLAM among point landmarks (Thrun, Burgard and Fox, chapters 7 and 13)."""
