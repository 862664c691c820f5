"""The Kalman filter and smoother, in information form, for x given z and the auxiliary variables."""
