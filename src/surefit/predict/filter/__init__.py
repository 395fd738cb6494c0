"""The Kalman filter: predictions where the steps have noise as well as the records."""
