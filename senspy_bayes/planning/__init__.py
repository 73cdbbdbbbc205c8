"""Power, sample size, design analysis and checks of calibration."""
